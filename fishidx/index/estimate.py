"""From a model and its trips to an index by year."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats, Mask
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.text import listing
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.means.averaging import Average, Columns, average_of
from fishidx.index.means.smearing import smearing
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.parts.part import Parts
from fishidx.index.uncertainty.variance import Correlation, correlate, index_variance, variance_rule
from fishidx.models.model import REFIT_TOLERANCE
from fishidx.models.sandwich import Sandwich

PART_COLUMNS = ["presence", "presence_variance", "positive", "positive_variance"]


@dataclass(frozen=True)
class IndexFit:
    parts: Parts
    columns: Columns  # by year: index, variance, unsampled_variance, status, and PART_COLUMNS
    covariance: Floats  # of the log index
    average: Average | None = None  # None for a design-based index
    correlation: Correlation | None = None
    variance_rule: str = "delta"
    # Once the robust errors have been found: the covariance under each kind of `errors`, and the
    # estimator itself.
    covariances: Mapping[str, Floats] = field(default_factory=dict)
    sandwich: Sandwich | None = None

    @property
    def index(self) -> np.ndarray:
        return self.columns["index"]

    @cached_property
    def by_year(self) -> pd.DataFrame:
        return pd.DataFrame(self.columns)


def index_values(parts: Parts, data: IndexData, model: IndexModel) -> Floats:
    """The index without its errors."""
    index = average_of(parts, data, model).values()
    if model.smearing:
        index = index * smearing([*parts.values()][-1], data)[0]
    return np.where(_has_no_catch(data, model), 0.0, np.where(_is_estimate(index), index, np.nan))


def refit_index(data: IndexData, model: IndexModel, start: Parts | None = None) -> Floats:
    """For a fit that is only compared with another, and whose messages would repeat that one's."""
    with messages.muted():
        return index_values(fit_parts(data, model, start, tolerance=REFIT_TOLERANCE), data, model)


def estimate_index(parts: Parts, data: IndexData, model: IndexModel) -> IndexFit:
    average = average_of(parts, data, model)
    columns, covariance, _ = average.whole
    columns = {name: np.full(len(data.years), np.nan) for name in PART_COLUMNS} | columns
    # The papers' rules are for least-squares means of parts that are independent.
    by_papers = model.grid is None and model.family.is_separable
    excess = columns.pop("excess_variance")
    for name in ("variance", "positive_variance") if by_papers else ():
        columns[name] = columns[name] + excess
    if model.smearing:
        change, added = smearing([*parts.values()][-1], data)
        covariance = covariance + added
        for mean, variance in (("index", "variance"), ("positive", "positive_variance")):
            columns[mean] = columns[mean] * change
            columns[variance] = columns[variance] * change**2 + columns[mean] ** 2 * np.diag(added)
    columns = _with_status(columns, data, model)
    if not model.family.has_presence:
        return IndexFit(parts, columns, covariance, average)
    p, vp, c, vc = (columns[name] for name in PART_COLUMNS)
    correlation, rule = correlate(p, c), "delta"
    if by_papers:
        rule = variance_rule(model.settings.index.variance, correlation)
        r = correlation.r if rule == "correlated" else None
        columns["variance"] = index_variance(p, vp, c, vc, r, data.years)
    return IndexFit(parts, columns, covariance, average, correlation, rule)


def _is_estimate(index: Floats) -> Mask:
    return (index > 0) & np.isfinite(index)


def _has_no_catch(data: IndexData, model: IndexModel) -> Mask:
    """Without the year as a term, other years give an estimate even where nothing was caught."""
    has_year = any(data.year_term in formula.fixed for formula in model.formulas.values())
    return (data.by_year(data.catch > 0) == 0) & has_year


def _with_status(columns: Columns, data: IndexData, model: IndexModel) -> Columns:
    none = _has_no_catch(data, model)
    lost = ~none & ~_is_estimate(columns["index"])
    # The audit has named the years that a grid lacks.
    if (unexplained := lost & _on_grid(data, model)).any():
        messages.warn(
            f"The index cannot be estimated in {listing(np.array(data.years)[unexplained], 30)}, "
            "though there were catches: too few trips are left in the levels that the model or "
            "the grid uses. Merge levels with `recode`, or simplify the model.",
            np.inf,
        )
    columns = {name: np.where(none | lost, np.nan, values) for name, values in columns.items()}
    columns["index"][none] = 0.0
    at_limit = ((columns["presence"] >= 1 - 1e-15), (columns["positive_variance"] == 0))
    names = ["no_positives", "not_estimable", "all_positive", "all_ones", "no_trips"]
    status = np.select([none, lost, *at_limit, data.by_year() == 0], names, "ok")
    return columns | {"status": status}


def _on_grid(data: IndexData, model: IndexModel) -> Mask:
    if model.grid is None or data.year not in model.grid.cells:
        return np.ones(len(data.years), dtype=bool)
    return find_labels(data.years, codes_of(model.grid.cells[data.year])[1]) >= 0
