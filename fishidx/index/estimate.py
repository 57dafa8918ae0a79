"""From a model and its trips to an index by year."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd

from fishidx.base import parallel
from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.inputs import IndexData, Model
from fishidx.index.means.averaging import Averages, average_over_grid
from fishidx.index.means.vessel_spread import with_own_spread
from fishidx.index.parts.fitting import PartFit, fit_part
from fishidx.index.parts.jointly import fit_jointly
from fishidx.index.predict import predict, reference_effort
from fishidx.index.uncertainty.variance import Correlation, correlate, index_variance, variance_rule

Columns = dict[str, np.ndarray]
PART_COLUMNS = ["presence", "presence_variance", "positive", "positive_variance"]


@dataclass(frozen=True)
class IndexFit:
    parts: dict[str, PartFit]
    columns: Columns  # by year: index, variance, unsampled_variance, status, and PART_COLUMNS
    correlation: Correlation | None = None
    variance_rule: str = "delta"
    averages: Averages | None = None  # where the index is over a grid
    covariance: Floats | None = None  # of the log index, for the fit that is reported

    @property
    def index(self) -> np.ndarray:
        return self.columns["index"]

    @cached_property
    def by_year(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


def columns_of(table: pd.DataFrame) -> Columns:
    return {str(name): own.to_numpy() for name, own in table.items()}


def require_catch(data: IndexData) -> None:
    if not (data.catch > 0).any():
        raise DataError(
            "No trip has a positive catch, so there is no index. Check the target and `prepare`."
        )


def require_cells(model: Model) -> None:
    if model.grid and not len(model.grid.cells):
        raise DataError(
            "The grid has no cell of this group. Add its cells, or leave its trips out."
        )


def fit_parts(
    data: IndexData, model: Model, start: IndexFit | None = None, precise: bool = True
) -> dict[str, PartFit]:
    require_catch(data)
    starts = start.parts if start else {}
    if model.is_joint:
        return fit_jointly(data, model, starts, precise)
    calls = [
        partial(fit_part, data, model, name, starts.get(name), precise) for name in model.formulas
    ]
    return dict(zip(model.formulas, parallel.side_by_side(calls, len(data)), strict=True))


def fit_index(
    data: IndexData, model: Model, start: IndexFit | None = None, precise: bool = True
) -> IndexFit:
    return combine_parts(fit_parts(data, model, start, precise), data, model)


def combine_parts(
    parts: dict[str, PartFit], data: IndexData, model: Model, in_full: bool = False
) -> IndexFit:
    """`in_full` is for the fit that is reported, which has regions and maps too."""
    averages = (
        average_over_grid(parts, data, model, in_full) if model.grid or model.is_joint else None
    )
    years, covariance = (
        (columns_of(averages.by_year), averages.covariance)
        if averages
        else _means(parts, data, model, in_full)
    )
    names = ["index", "variance", "unsampled_variance", *PART_COLUMNS]
    names += ["index_uncorrected"] * bool(model.place)
    years = {name: years.get(name, np.full(len(data.years), np.nan)) for name in names}
    if model.spread_by_vessel:
        table, added = with_own_spread(pd.DataFrame(years), [*parts.values()][-1], data)
        years, covariance = columns_of(table), None if covariance is None else covariance + added
    years = _with_status(years, data, model)
    if "catch" in parts:
        return IndexFit(parts, years, averages=averages, covariance=covariance)
    p, vp, c, vc = (years[name] for name in PART_COLUMNS)
    correlation = correlate(p, c)
    if averages:
        return IndexFit(parts, years, correlation, averages=averages, covariance=covariance)
    rule = variance_rule(model.settings.index.variance, correlation)
    r = correlation.r if rule == "correlated" else None
    variance = index_variance(p, vp, c, vc, r, data.years)
    return IndexFit(parts, years | {"variance": variance}, correlation, rule, covariance=covariance)


def _means(
    parts: dict[str, PartFit], data: IndexData, model: Model, in_full: bool
) -> tuple[Columns, Floats | None]:
    cells, effort = model.year_cells(data), reference_effort(data, model)
    found = {name: predict(part, cells, effort, model) for name, part in parts.items()}
    covariance = np.sum([own.log_covariance() for own in found.values()], 0) if in_full else None
    if "catch" in found:
        return {"index": found["catch"].mean, "variance": found["catch"].variance}, covariance
    years = {name: own.mean for name, own in found.items()}
    years |= {f"{name}_variance": own.variance for name, own in found.items()}
    return years | {"index": years["presence"] * years["positive"]}, covariance


def _with_status(years: Columns, data: IndexData, model: Model) -> Columns:
    # Without the year as a term, the fields give an estimate even where nothing was caught.
    by_fields = not any(data.year_term in formula.fixed for formula in model.formulas.values())
    none, extra = (data.by_year(data.catch > 0) == 0) & (not by_fields), data.by_year() == 0
    lost = ~none & ~((years["index"] > 0) & np.isfinite(years["index"]))
    # The audit has named the years that a grid lacks.
    if (unexplained := lost & _on_grid(data, model)).any():
        warn(
            f"The index cannot be estimated in {listing(np.array(data.years)[unexplained], 30)}, "
            "though there were catches: too few trips are left in the levels that the model or "
            "the grid uses. Merge levels with `recode`, or simplify the model."
        )
    years = {name: np.where(none | lost, np.nan, own) for name, own in years.items()}
    years["index"][none] = 0.0
    at_limit = ((years["presence"] >= 1 - 1e-15), (years["positive_variance"] == 0))
    names = ["no_positives", "not_estimable", "all_positive", "all_ones", "no_trips"]
    return years | {"status": np.select([none, lost, *at_limit, extra], names, "ok")}


def _on_grid(data: IndexData, model: Model) -> Mask:
    if model.grid is None or data.year not in model.grid.cells:
        return np.ones(len(data.years), dtype=bool)
    return find_labels(data.years, codes_of(model.grid.cells[data.year])[1]) >= 0
