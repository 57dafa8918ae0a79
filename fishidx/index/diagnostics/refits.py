"""Diagnostics that fit the model again: as its terms are added, and as years are peeled off."""

from dataclasses import replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats
from fishidx.base.errors import FishidxError
from fishidx.base.pieces import Piece, joined, rows_of
from fishidx.index.estimate import IndexFit, combine_parts, fit_index
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit, fit_part
from fishidx.index.results.by_year import scaled, series_beside
from fishidx.models.formula import Formula

_FEWEST_YEARS = 3


def step_table(data: IndexData, model: Model, fitted: IndexFit) -> Piece:
    """The index with the year alone, then with each further term, the random ones last."""
    formulas = model.formulas.values()
    whole = Formula.of(
        [data.year_term, *(t for f in formulas for t in f.fixed)],
        (t for f in formulas for t in f.random),
    )
    done = {(name, part.asked): part for name, part in fitted.parts.items()}
    rows = []
    for step in range(1, len(whole.terms) + 1):
        fixed, random = whole.fixed[:step], whole.random[: max(step - len(whole.fixed), 0)]
        own = {
            part: Formula(
                tuple(t for t in f.fixed if t in fixed), tuple(t for t in f.random if t in random)
            )
            for part, f in model.formulas.items()
        }
        index = _step_index(data, replace(model, formulas=own), done, fitted)
        term = str(Formula((), random[-1:]) if random else Formula(fixed[-1:]))
        rows.append({"step": step, "term": term, **_scaled(data, index, index)})
    return joined(rows)


def _scaled(data: IndexData, index: Floats, main: Floats) -> Piece:
    series = series_beside(data, index, main, main > 0)
    return {name: series[name] for name in ("year", "scaled", "status")}


def _step_index(
    data: IndexData, model: Model, done: dict[tuple[str, Formula], PartFit], final: IndexFit
) -> Floats:
    try:
        with messages.muted():
            if model.is_joint and any(own not in done for own in model.formulas.items()):
                return fit_index(data, model, final, precise=False).index
            for name, formula in model.formulas.items():
                if (name, formula) not in done:
                    start = final.parts[name] if formula.random or formula.smooths else None
                    done[name, formula] = fit_part(data, model, name, start, precise=False)
            parts = {name: done[name, formula] for name, formula in model.formulas.items()}
            return combine_parts(parts, data, model).index
    except FishidxError:
        return np.full(len(data.years), np.nan)


def peels_of(data: IndexData, model: Model) -> range:
    most = data.whole_years[-1] + 1 - _FEWEST_YEARS
    return range(1, min(model.settings.diagnostics.retrospective, most) + 1)


def peeled_index(data: IndexData, model: Model, fitted: IndexFit, peel: int) -> Floats:
    """The index without this many of the last years."""
    kept = int(np.sum(data.whole_years <= data.whole_years[-1] - peel))
    extra = tuple(year for year in data.extra_years if year in data.years[:kept])
    earlier = replace(data.take(data.year_codes < kept), extra_years=extra)
    try:
        with messages.muted():
            return fit_index(earlier, model, fitted, precise=False).index
    except FishidxError:
        return np.full(kept, np.nan)


def retrospective_tables(
    data: IndexData, fitted: IndexFit, peeled: list[Floats]
) -> dict[str, Piece]:
    """Each peel is put on the full series' scale over the years that they share."""
    full = scaled(fitted.index, fitted.index > 0)
    series: list[Piece] = [{"peel": 0, **_scaled(data, fitted.index, fitted.index)}]
    ends = []
    for peel, short in enumerate(peeled, start=1):
        last, index = len(short) - 1, np.r_[short, np.full(len(full) - len(short), np.nan)]
        own = rows_of({"peel": peel, **_scaled(data, index, fitted.index)}, slice(last + 1))
        series.append(own)
        ends.append((peel, data.year_values[last], own["scaled"][-1] / full[last] - 1))
    if not ends:
        return {}
    mohn = dict(zip(("peel", "year", "relative_difference"), zip(*ends, strict=True), strict=True))
    known = [difference for _, _, difference in ends if not np.isnan(difference)]
    rho = np.mean(known) if known else np.nan
    return {"retrospective": joined(series), "mohn": joined([mohn | {"mohn_rho": rho}])}
