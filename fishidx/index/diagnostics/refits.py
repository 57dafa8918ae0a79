"""Diagnostics that fit the model again: as its terms are added, and as years are peeled off."""

import contextlib
from dataclasses import replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats
from fishidx.base.errors import FishidxError
from fishidx.base.pieces import Piece, joined, rows_of
from fishidx.index.estimate import IndexFit, index_values, refit_index
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.results.by_year import scaled, series_beside
from fishidx.models.formula import Formula
from fishidx.models.model import REFIT_TOLERANCE

_FEWEST_YEARS = 3


def step_table(data: IndexData, model: IndexModel, fitted: IndexFit) -> Piece:
    """The index with the year alone, then with each further term, the random ones last."""
    whole = Formula.union([Formula((data.year_term,)), *model.formulas.values()])
    rows, previous = [], fitted.parts
    for step in range(1, len(whole.fixed) + len(whole.random) + 1):
        fixed, random = whole.fixed[:step], whole.random[: max(step - len(whole.fixed), 0)]
        formulas = {
            part: Formula(
                tuple(t for t in f.fixed if t in fixed), tuple(t for t in f.random if t in random)
            )
            for part, f in model.formulas.items()
        }
        done = {n: p if p.asked == formulas[n] else previous[n] for n, p in fitted.parts.items()}
        smaller, index = replace(model, formulas=formulas), np.full(len(data.years), np.nan)
        with contextlib.suppress(FishidxError), messages.muted():
            previous = fit_parts(data, smaller, fitted.parts, done, tolerance=REFIT_TOLERANCE)
            index = index_values(previous, data, smaller)
        term = str(Formula((), random[-1:]) if random else Formula(fixed[-1:]))
        rows.append({"step": step, "term": term, **_scaled(data, index, index)})
    return joined(rows)


def _scaled(data: IndexData, index: Floats, main: Floats) -> Piece:
    series = series_beside(data, index, main, main > 0)
    return {name: series[name] for name in ("year", "scaled", "status")}


def peels_of(data: IndexData, model: IndexModel) -> range:
    most = data.whole_years[-1] + 1 - _FEWEST_YEARS
    return range(1, min(model.settings.diagnostics.retrospective, most) + 1)


def peeled_index(data: IndexData, model: IndexModel, fitted: IndexFit, peel: int) -> Floats:
    """The index without this many of the last years."""
    kept = int(np.sum(data.whole_years <= data.whole_years[-1] - peel))
    extra = tuple(year for year in data.extra_years if year in data.years[:kept])
    earlier = replace(data.take(data.year_codes < kept), extra_years=extra)
    try:
        return refit_index(earlier, model, fitted.parts)
    except FishidxError:
        return np.full(kept, np.nan)


def retrospective_tables(
    data: IndexData, fitted: IndexFit, peeled: list[Floats]
) -> dict[str, Piece]:
    """Each peel is put on the full series' scale over the years that they share. Mohn's (1999)
    rho is the mean of peel / full - 1 in the peels' last years."""
    full = scaled(fitted.index, fitted.index > 0)
    series: list[Piece] = [{"peel": 0, **_scaled(data, fitted.index, fitted.index)}]
    ends = []
    for peel, short in enumerate(peeled, start=1):
        last, index = len(short) - 1, np.r_[short, np.full(len(full) - len(short), np.nan)]
        piece = rows_of({"peel": peel, **_scaled(data, index, fitted.index)}, slice(last + 1))
        series.append(piece)
        ends.append((peel, data.year_values[last], piece["scaled"][-1] / full[last] - 1))
    if not ends:
        return {}
    mohn = dict(zip(("peel", "year", "relative_difference"), zip(*ends, strict=True), strict=True))
    known = [difference for _, _, difference in ends if not np.isnan(difference)]
    rho = np.mean(known) if known else np.nan
    return {"retrospective": joined(series), "mohn": joined([mohn | {"mohn_rho": rho}])}
