"""Compare families on the same trips and terms, by the likelihood of the catch itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.errors import FishidxError, failure_status
from fishidx.index.adapt import fit_adapted
from fishidx.index.inputs import IndexData, Model, part_names
from fishidx.index.parts.fitting import PartFit, fit_part, part_rows
from fishidx.index.parts.responses import log_jacobian
from fishidx.index.results.by_year import index_table
from fishidx.models.formula import Formula
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design
from fishidx.spec.settings.index_families import FAMILIES


def compare_families(data: IndexData, model: Model) -> dict[str, pd.DataFrame]:
    names = list(dict.fromkeys([model.settings.family, *model.settings.compare_families]))
    rows, indices = [], []
    for name in messages.track(names, "Comparing families", len(names)):
        try:
            with messages.muted():
                row, index = _assess(data, _as_family(model, name))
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
    by_year = (
        pd.concat(indices, ignore_index=True)[shown] if indices else pd.DataFrame(columns=shown)
    )
    return {"families": table.assign(best=table["delta_aic"] == 0), "family_indices": by_year}


def _as_family(model: Model, name: str) -> Model:
    """A one-part family gets the terms of both parts; a delta one gives its terms to both."""
    given = model.formulas.values()
    union = Formula.of((t for f in given for t in f.fixed), (t for f in given for t in f.random))
    formulas = {part: model.formulas.get(part, union) for part in part_names(name)}
    settings = model.settings.model_copy(update={"family": name})
    return replace(model.as_asked(), settings=settings, formulas=formulas)


def _assess(data: IndexData, model: Model) -> tuple[dict[str, object], pd.DataFrame]:
    family = FAMILIES[model.settings.family]
    if not family.delta and family.distribution in ("normal", "gamma") and not data.catch.all():
        raise FishidxError("It is not comparable here: it gives no likelihood to a catch of 0.")
    model, fitted = fit_adapted(data, model)
    parts = [_by_likelihood(part, data, model) for part in fitted.parts.values()]
    loglik = sum(part.fit.estimates.loglik + _jacobian(part, data) for part in parts if part.fit)
    k = sum(_parameters(part, data, model) for part in parts)
    row: dict[str, object] = {"n": len(data), "k": k, "loglik": loglik, "status": "ok"}
    return row, index_table(fitted.by_year, data, model.settings.index)


def _by_likelihood(part: PartFit, data: IndexData, model: Model) -> PartFit:
    """A restricted likelihood is of other data, the residuals, so it cannot be compared."""
    restricted = part.fit is not None and part.fit.estimates.method == "reml"
    return fit_part(data, model, part.name, reml=False) if restricted else part


def _jacobian(part: PartFit, data: IndexData) -> float:
    assert part.fit is not None
    return float(log_jacobian(part.family, data.take(part.rows), part.fit.sample).sum())


def _parameters(part: PartFit, data: IndexData, model: Model) -> int:
    """A level that was set aside fits its rows perfectly, and has cost a parameter to do so."""
    sample = part_rows(data, model, part.name).sample
    matrix = Design(sample, [term for term in part.asked.fixed if not term.smooth]).matrix(
        np.arange(len(sample))
    )
    rank = len(find_aliasing(matrix.gram(np.ones(len(sample)))).kept)
    if (fit := part.fit) is None:
        return rank
    return (
        rank + fit.n_parameters - sum(not fit.design.names[i][0].smooth for i in fit.aliasing.kept)
    )
