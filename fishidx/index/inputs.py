"""What an index is estimated from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, ratio, representatives, sum_by
from fishidx.base.labels import codes_of, drop_unused, level_values, used_codes
from fishidx.models.families import FAMILIES
from fishidx.models.families.delta import OnePart
from fishidx.models.formula import Formula
from fishidx.models.model import Method
from fishidx.models.terms.fields import X, Y
from fishidx.models.variables import Term, main_effect
from fishidx.space.lattices import mesh_around
from fishidx.space.mesh import Mesh
from fishidx.space.projection import Projection
from fishidx.spec.settings.standardize import Standardize


@dataclass(frozen=True, eq=False)
class IndexData:
    """Trips with nothing missing. Factors are categorical, and the year is one of them."""

    frame: pd.DataFrame
    year: str
    catch: Floats
    effort: Floats
    has_effort: bool = True
    converted: Mask | None = None  # the trips that a calibration factor applies to
    # Where counts are left whole, the factor is in `effort` instead. This is that factor.
    calibration: Floats | None = None
    offsets: Mapping[str, Floats] = field(default_factory=dict)  # further ones, by part
    vessels: Ints | None = None  # for the report's confidentiality; -1 where it is not known
    extra_years: tuple[str, ...] = ()  # levels of the year that have no trips, and are predicted
    weights: Floats | None = None
    clusters: Ints | None = None  # trips with one number are not independent
    # With `within_year` the levels of the year are time steps. Each one's year, and its part of it.
    time_steps: Mapping[str, tuple[object, object]] = field(default_factory=dict)
    by_step: tuple[str, ...] = ()  # the columns that have one value in each step
    strata: tuple[str, str] | None = None  # of a stratified mean: the columns of strata and areas

    def __len__(self) -> int:
        return len(self.catch)

    def take(self, rows: Mask | Ints) -> "IndexData":
        frame = self.frame.take(np.flatnonzero(rows) if rows.dtype == bool else rows)
        return replace(
            self,
            frame=frame,
            catch=self.catch[rows],
            effort=self.effort[rows],
            converted=None if self.converted is None else self.converted[rows],
            calibration=None if self.calibration is None else self.calibration[rows],
            vessels=None if self.vessels is None else self.vessels[rows],
            weights=None if self.weights is None else self.weights[rows],
            clusters=None if self.clusters is None else self.clusters[rows],
            offsets={part: offset[rows] for part, offset in self.offsets.items()},
        )

    @property
    def recorded_effort(self) -> Floats:
        return self.effort if self.calibration is None else self.effort / self.calibration

    @property
    def converted_catch(self) -> Floats:
        return self.catch if self.calibration is None else self.catch / self.calibration

    @cached_property
    def year_column(self) -> pd.Series:
        column = self.frame[self.year]
        if not self.extra_years:
            return drop_unused(column)
        kept = {*drop_unused(column).cat.categories, *self.extra_years}
        return column.cat.set_categories([year for year in column.cat.categories if year in kept])

    @cached_property
    def _coded_years(self) -> tuple[Ints, list[Any]]:
        return codes_of(self.year_column) if self.extra_years else used_codes(self.frame[self.year])

    @cached_property
    def year_codes(self) -> Ints:
        return self._coded_years[0].astype(np.intp)

    @property
    def years(self) -> list[str]:
        return self._coded_years[1]

    @cached_property
    def year_values(self) -> list[Any]:
        """The years as result tables have them."""
        levels = self.frame[self.year].dtype.categories.tolist()
        known = dict(zip(levels, level_values(levels), strict=True))
        return [known[year] for year in self.years]

    @cached_property
    def whole_years(self) -> Ints:
        """For each level of the year, the number of the year that it is, or is a part of."""
        labels = [self.time_steps.get(label, [label])[0] for label in self.years]
        return pd.factorize(np.array(labels, dtype=object))[0]

    @cached_property
    def year_cells(self) -> pd.DataFrame:
        """A row for each year, with whatever follows from the year alone."""
        by_step = {}
        if self.by_step:  # from a trip in the same part of any year, since a step may have none
            part = pd.factorize(pd.Series([self.time_steps[step][1] for step in self.years]))[0]
            rows = representatives(part[self.year_codes], len(part))[part]
            by_step = {name: self.frame[name].array[rows] for name in self.by_step}
        years = pd.Categorical.from_codes(range(len(self.years)), self.years)
        return pd.DataFrame({self.year: years, **by_step})

    @property
    def year_term(self) -> Term:
        return main_effect(self.year)

    def at(self, values: pd.Series) -> Floats:
        """These trips' values, of a series that is indexed by the rows as they were read."""
        return values.loc[self.frame.index].to_numpy()

    def by_year(self, values: Floats | None = None) -> Floats:
        """The total of the values, or the number of trips, in each year."""
        return sum_by(self.year_codes, values, len(self.years))

    def mean_by_year(self, values: Floats) -> Floats:
        return ratio(self.by_year(values), self.by_year())


@dataclass(frozen=True)
class Grid:
    """The cells that `average: response` averages over."""

    cells: pd.DataFrame
    weights: Floats
    regions: pd.Categorical | None = None


@dataclass(frozen=True)
class Domain:
    """Where fields live."""

    mesh: Mesh
    projection: Projection | None  # where the positions were given in degrees
    edge: float | None = None  # where the mesh was built, and not given


@dataclass(frozen=True)
class IndexModel:
    """The settings, with each part's terms in the data's own column names."""

    settings: Standardize
    formulas: Mapping[str, Formula]  # by part: `presence` and `positive`, or `catch`
    candidates: Mapping[str, list[Term]] = field(default_factory=dict)
    reference: Mapping[str, str] = field(default_factory=dict)
    grid: Grid | None = None
    vessel: str | None = None
    repeated: str | None = None
    effort: str | None = None
    cycles: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    domain: Domain | None = None
    at: pd.DataFrame | None = None  # a row of the values that `index.at` sets, if there is no grid
    # By part, the interactions that selection passed over and that may matter, with any p.
    left_out: Mapping[str, Mapping[Term, float | None]] = field(default_factory=dict)
    # Set where the data call for it, with a warning: see `effort.py` and `means/smearing.py`.
    effort_by_year: bool = False
    smearing: bool = False

    @property
    def family(self) -> OnePart:
        return FAMILIES[self.settings.family]

    @property
    def method(self) -> Method:
        """Fields, and parts that share a likelihood, are fitted by plain maximum likelihood."""
        is_pseudo = self.settings.estimation == "pseudo-likelihood"
        return Method(classical=self.domain is None and self.family.is_separable, pseudo=is_pseudo)

    @property
    def resampled(self) -> str | None:
        """The column whose levels the bootstrap draws whole, where it does not draw trips."""
        return self.repeated or (self.vessel if self.settings.index.resamples_vessels else None)

    @property
    def bias_correction(self) -> str | None:
        """The one that is made, if the family has any."""
        applies = self.family.distribution.has_bias_correction and self.method.classical
        return self.settings.index.bias_correction if applies else None

    @property
    def terms(self) -> list[Term]:
        """Every term that a fit, or a trial in selection, could have."""
        chosen = [term for formula in self.formulas.values() for term in formula.terms]
        return chosen + [term for terms in self.candidates.values() for term in terms]

    @property
    def fixed_terms(self) -> list[Term]:
        chosen = [term for formula in self.formulas.values() for term in formula.fixed]
        return chosen + [term for terms in self.candidates.values() for term in terms]

    def margins(self, part: str) -> str:
        return self.settings.index.margins.of(part) or "equal"

    def year_cells(self, data: IndexData) -> pd.DataFrame:
        """A row for each year, with the values at which it is predicted."""
        if self.at is None:
            return data.year_cells
        values = self.at.iloc[np.zeros(len(data.years), dtype=int)]
        return data.year_cells.assign(**{name: value.array for name, value in values.items()})

    def with_index(self, **changes: object) -> "IndexModel":
        index = self.settings.index.model_copy(update=changes)
        return replace(self, settings=self.settings.model_copy(update={"index": index}))

    def as_asked(self) -> "IndexModel":
        return replace(self, effort_by_year=False, smearing=False)


def with_mesh(model: IndexModel, data: IndexData, edge: float) -> IndexModel:
    """On a mesh that is built for these trips."""
    assert model.domain is not None and model.grid is not None
    trips, cells = (frame[[X, Y]].to_numpy() for frame in (data.frame, model.grid.cells))
    mesh = mesh_around(np.vstack([trips, cells]), edge, trips, data.catch / data.effort)
    return replace(model, domain=replace(model.domain, mesh=mesh, edge=edge))
