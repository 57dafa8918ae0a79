"""Compare families on the same trips and terms, by the likelihood of the catch itself."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.errors import FishidxError, failure_status
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.parts.part import PartFit
from fishidx.index.results.by_year import index_table
from fishidx.models.families import FAMILIES
from fishidx.models.formula import Formula
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design

FitIndex = Callable[[IndexData, IndexModel], tuple[IndexModel, IndexFit]]


def compare_families(
    data: IndexData, model: IndexModel, fit_index: FitIndex
) -> dict[str, pd.DataFrame]:
    names = list(dict.fromkeys([model.settings.family, *model.settings.compare_families]))
    rows, indices = [], []
    for name in messages.track(names, "Comparing families", len(names)):
        try:
            with messages.muted():
                row, index = _assess(data, _as_family(model, name), fit_index)
            indices.append(index.assign(family=name))
        except FishidxError as error:
            messages.warn(f"`{name}` is left out of the comparison. {error}")
            row = {"status": failure_status(error)}
        rows.append({"family": name} | row)
    columns = ["family", "n", "k", "loglik", "aic", "delta_aic", "best", "status"]
    table = pd.DataFrame(rows).reindex(columns=columns).astype({"n": "Int64", "k": "Int64"})
    table["aic"] = 2 * table["k"].astype(float) - 2 * table["loglik"]
    table["delta_aic"] = table["aic"] - table["aic"].min()
    shown = ["family", "year", "index", "cv", "scaled", "status"]
    by_year = pd.concat(indices or [pd.DataFrame(columns=shown)], ignore_index=True)[shown]
    return {"families": table.assign(best=table["delta_aic"] == 0), "family_indices": by_year}


def _as_family(model: IndexModel, name: str) -> IndexModel:
    """A one-part family gets the terms of both parts; a delta one gives its terms to both."""
    union = Formula.union(model.formulas.values())
    formulas = {part: model.formulas.get(part, union) for part in FAMILIES[name].parts}
    settings = model.settings.model_copy(update={"family": name})
    return replace(model.as_asked(), settings=settings, formulas=formulas)


def _assess(
    data: IndexData, model: IndexModel, fit_index: FitIndex
) -> tuple[dict[str, object], pd.DataFrame]:
    if not (model.family.allows_zeros or data.catch.all()):
        raise FishidxError("It is not comparable here: it gives no likelihood to a catch of 0.")
    model, fitted = fit_index(data, model)
    # A restricted likelihood is of other data, the residuals, so it cannot be compared.
    usable = {n: p for n, p in fitted.parts.items() if not p.fit or p.fit.method_name != "reml"}
    parts = fit_parts(data, model, done=usable, reml=False).values()
    loglik = np.nansum([_loglik_of_catch(part, data) for part in parts])
    row: dict[str, object] = {"n": len(data), "k": sum(map(_n_parameters, parts)), "loglik": loglik}
    return row | {"status": "ok"}, index_table(fitted.columns, data, model.settings.index)


def _loglik_of_catch(part: PartFit, data: IndexData) -> float:
    jacobian = part.family.log_jacobian(data.catch[part.rows], part.used.exposure).sum()
    return part.predictor.loglik + jacobian if part.predictor else 0.0


def _n_parameters(part: PartFit) -> int:
    """A level that was dropped fits its rows perfectly, and has cost a parameter to do so."""
    design = Design(part.whole.sample, [term for term in part.asked.fixed if not term.smooth])
    matrix = design.matrix(np.arange(len(part.whole)))
    rank = len(find_aliasing(matrix.gram(np.ones(len(part.whole)))).kept)
    if (predictor := part.predictor) is None:
        return rank
    names = (predictor.design.names[i][0] for i in predictor.aliasing.kept)
    return rank + predictor.n_parameters - sum(not term.smooth for term in names)
