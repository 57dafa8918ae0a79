"""What every check of an assumption is given, and what it gives back."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints, Mask
from fishidx.base.errors import FishidxError
from fishidx.base.parallel import cached
from fishidx.base.pieces import Piece, Tables, joined, of_records
from fishidx.index.estimate import IndexFit, estimate_index, index_values
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.parts.part import PartFit
from fishidx.index.results.by_year import relative_differences, scaled
from fishidx.models.model import REFIT_TOLERANCE

LARGE = 0.1  # a change in the scaled index that matters


@dataclass(frozen=True)
class Finding:
    check: str
    size: float  # the largest relative change in the scaled index, or in its confidence limits
    warns: bool  # whether the effect is both real and large
    message: str
    remedy: str
    term: str | None = None
    series: Sequence[Piece] = ()  # for its figure
    tables: Tables = field(default_factory=dict)
    is_said: bool = False  # by another check's warning


class Residuals(NamedTuple):
    """Of one part. Over any rows, sum(error) / sum(weight) is the share that the fit lacks."""

    part: PartFit
    error: Floats
    weight: Floats


@dataclass(frozen=True)
class Refit:
    index: Floats
    covariance: Floats  # of its log, by the model


@dataclass(frozen=True, eq=False)
class Fitted:
    """An index, with all that it came from."""

    data: IndexData
    model: IndexModel
    fit: IndexFit
    place: Callable[[int], str]  # where a trip stands in the user's files

    @property
    def scaled(self) -> Floats:
        return scaled(self.fit.index, self.fit.index > 0)

    def changes(self, other: Floats) -> Floats:
        """From the scaled index to another one, in each year."""
        return np.nan_to_num(relative_differences(self.fit.index, other))

    def worst(self, other: Floats) -> tuple[float, str]:
        """The largest of those changes, and words for it."""
        year = int(np.argmax(np.abs(changes := self.changes(other))))
        size = abs(changes[year])
        return size, f"by up to {size:.0%} (in {self.data.years[year]})"

    def series(self, quantity: str, assumed: Floats | float, found: Floats) -> Piece:
        years = np.array(self.data.year_values)
        return {"quantity": quantity, "year": years, "assumed": assumed, "found": found}

    def beside(self, other: Floats) -> Piece:
        """The scaled index, and another on its scale."""
        found = self.scaled * (1 + relative_differences(self.fit.index, other))
        return self.series("scaled", self.scaled, found)

    def refit(
        self, model: IndexModel | None = None, without: Mask | None = None, errors: bool = True
    ) -> Refit | None:
        """With other terms, or without some trips. None if that cannot be fitted."""
        data, model = (
            self.data if without is None else self.data.take(~without),
            model or self.model,
        )
        data = replace(data, extra_years=tuple(self.data.years)) if model.domain else data
        try:
            with messages.muted():
                parts = fit_parts(data, model, self.fit.parts, tolerance=REFIT_TOLERANCE)
                if errors:
                    other = estimate_index(parts, data, model)
                    index, covariance = other.index, other.covariance
                else:
                    index = index_values(parts, data, model)
                    covariance = np.full((len(index), len(index)), np.nan)
        except FishidxError:
            return None
        return Refit(*in_years(index, covariance, data.years, self.data.years))

    @cached
    def residuals(self) -> list[Residuals]:
        return [each for part in self.fit.parts.values() if (each := _residuals(part))]

    def years_of(self, part: PartFit) -> Ints:
        return self.data.year_codes[part.rows]


def _residuals(part: PartFit) -> Residuals | None:
    """Each row counts about as much as it does in the fit."""
    if not (part.predictor and (observed := part.predictor.observed)):
        return None
    (family, y, eta), weighted = observed, part.used.observations.weighted
    mean = family.mean(eta)
    if family.is_gaussian:
        return Residuals(part, weighted(y - mean), weighted(np.ones(len(y))))
    times = 1.0 if family.is_discrete else mean / np.maximum(family.variance(eta), 1e-300)
    times = times if np.all(times > 0) else 1 / mean  # the variance may be infinite, or unknown
    return Residuals(part, weighted(times * (y - mean)), weighted(times * mean))


def end_to_end(n: Floats) -> Floats:
    """The weights that give a straight line's change from the first year to the last, where the
    years count by these numbers."""
    years = np.flatnonzero(n)
    if len(years) < 2:
        return np.zeros(len(n))
    time = np.arange(len(n)) - np.average(np.arange(len(n)), weights=n)
    return np.ptp(years) * n * time / (n @ time**2)


def in_years(
    index: Floats, covariance: Floats, years: list[str], wanted: list[str]
) -> tuple[Floats, Floats]:
    """With NaN for the years that it lacks."""
    at = pd.Index(years).get_indexer(wanted)
    padded = np.pad(covariance, (0, 1), constant_values=np.nan)
    return np.append(index, np.nan)[at], padded[np.ix_(at, at)]


def reported(findings: Iterable[Finding]) -> Tables:
    """Give the warnings, and make the tables."""
    rows, series, tables = list[Piece](), list[Piece](), Tables()
    for finding in findings:
        if finding.warns and not finding.is_said:
            messages.warn(f"{finding.message} {finding.remedy}", finding.size, finding.check)
        row = {"check": finding.check, "term": finding.term, "size_pct": 100 * finding.size}
        remedy = finding.remedy if finding.warns else None
        rows.append(row | {"warned": finding.warns, "message": finding.message, "remedy": remedy})
        series += [{"check": finding.check, **piece} for piece in finding.series]
        tables |= finding.tables
    tables |= {"assumptions": joined([of_records(rows)])} if rows else {}
    return tables | ({"assumption_series": joined(series)} if series else {})
