"""The audit of the trips that an index is estimated from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.audit import column_names, positions
from fishidx.audit.coverage import survey_area, years
from fishidx.audit.findings import Dated, Finding
from fishidx.audit.records import copies, spellings, zeros
from fishidx.audit.values import amounts, codes, slopes, units
from fishidx.audit.values.units import Measure
from fishidx.base.arrays import Floats
from fishidx.base.labels import codes_of, is_numeric
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.variables import columns_of, variables_of
from fishidx.prepare.trips import Trips


@dataclass(frozen=True)
class Roles:
    """The trips' columns, by what the spec takes them for."""

    catch: str
    effort: str | None
    factors: list[str]  # other than the year
    covariates: list[str]
    vessels: dict[str, bool]  # each with whether it is surely of vessels, and not just random
    inputs: list[str]  # the numbers that `prepare` made any of these from
    position: list[str]  # the two coordinates of the fields, or of a smooth surface


class IndexAudit:
    """Of one group. The trips are the rows of the data, which have nothing missing."""

    def __init__(self, trips: Trips, data: IndexData, model: IndexModel, roles: Roles) -> None:
        self.trips, self.data, self.model, self.roles = trips, data, model, roles
        self.table, self.rows = trips.table, Dated(trips.table, data.year_codes, data.years)
        self.catch = self.table.numbers(roles.catch)
        self._coded: dict[str, list[float]] = {}

    def of_trips(self) -> Iterator[Finding]:
        """What does not concern the target."""
        for check in (years.not_years, years.one_year, years.thin_year):
            yield from check(self.rows, self.data.year)
        for name in self.roles.inputs:
            yield from self._codes(name, self.table.numbers(name))
        if self.roles.effort:
            name = self.roles.effort
            yield from self._codes(name, self._numbers(name))
            yield from self._logarithm(name)
            effort = Measure(name, "effort", self._plain(name), self._all_caught)
            yield from units.changes(self.rows, effort)
        for name in self.roles.covariates:
            yield from self._of_covariate(name)
        for name in self.roles.factors:
            yield from self._of_factor(name)
        yield from self._of_design()
        yield from self._of_positions()
        if (origin := self.trips.origin) and not self.trips.key:  # a key tells the trips apart
            yield from copies.in_trips(self.rows, origin, self.data)

    def of_catch(self) -> Iterator[Finding]:
        name, catches = self._catch_name, self.trips.catches
        in_rows = bool(catches and catches.rows and catches.rows.settings.species)
        findings = list(self._codes(name, self._numbers(self.roles.catch), self.roles.catch))
        if not in_rows:  # or else they are reported on the catch table's own lines
            yield from findings
        effort = self._plain(self.roles.effort) if self.roles.effort else None
        others = self._other_species if catches and self.trips.target else None
        measure = Measure(name, "catch", self._plain(self.roles.catch), effort, others)
        for finding in units.changes(self.rows, measure):
            yield replace(finding, file=catches.name) if catches and not finding.sign else finding
        rates = self._plain(self.roles.catch) / (1 if effort is None else effort)
        yield from amounts.outlier(self.rows, name, rates)
        if self.trips.origin and not catches:
            yield from self._logarithm(self.roles.catch)
            yield from amounts.stacked(self.rows, name, self.catch, self.trips.origin)
        if not (catches and catches.rows):  # a table of its own is audited on its own lines
            every = np.ones(len(self.catch), dtype=bool)
            for other in self._other_measures(name):
                of_trips = other.iloc[self.trips.positions]
                yield from zeros.contradicted(self.rows, name, self.catch, of_trips, every)

    def _logarithm(self, name: str) -> Iterator[Finding]:
        if origin := self.trips.origin:
            yield from amounts.logarithm(self.rows, name, self.table.numbers(name), origin)

    def _of_positions(self) -> Iterator[Finding]:
        names, space = self.roles.position[:2], self.model.settings.space
        if not (space or column_names.coordinates(names)):
            return
        points = np.column_stack([self.table.numbers(name) for name in names])
        if space and space.x:
            yield from positions.degrees_as_km(self.rows, names, points)
        in_degrees = bool(space.longitude) if space else column_names.is_longitude(names[0])
        findings = [*positions.mirrored(self.rows, names[0], points[:, 0], in_degrees)]
        findings += positions.mirrored(self.rows, names[1], points[:, 1], False)
        if in_degrees:
            points[:, 0] = (points[:, 0] - points[0, 0] + 180) % 360
        yield from findings or positions.stray_years(self.rows, names[0], points)

    def _other_measures(self, name: str) -> Iterator[pd.Series]:
        """The same catch as a count or a weight, for all the trips as they were read."""
        origin, catches = self.trips.origin, self.trips.catches
        for other in zeros.other_measures(name, origin.table.header) if origin else []:
            if catches and other in catches.species:
                yield pd.Series(catches.of(other), name=other)
            elif origin:
                columns = origin.columns([other])
                yield from (column for _, column in columns.items() if is_numeric(column))

    @cached_property
    def _catch_name(self) -> str:
        """The column in the user's file, where `target` has made `catch` of it."""
        catches, target = self.trips.catches, self.trips.target
        if target is None or self.roles.catch.casefold() != "catch":
            return self.roles.catch
        if catches is None:
            return self.table.find(target) or target
        if catches.rows and catches.rows.settings.species:
            return catches.rows.amount_name
        return catches.species[catches.locate(target)[0]]

    @property
    def _all_caught(self) -> Floats:
        """A rare target says little of whether more effort caught more."""
        catches = self.trips.catches
        return catches.totals[self.trips.positions] if catches else self.catch

    def _other_species(self) -> Floats:
        catches, target = self.trips.needs_catches("this")
        cells = catches.amounts.tocsr()[self.trips.positions].tocoo()
        others = (cells.col != catches.locate(target)[0]) & (cells.data > 0)
        return units.mean_log(self.rows, cells.row[others], cells.data[others])

    def _codes(self, name: str, values: Floats, column: str | None = None) -> Iterator[Finding]:
        coded = self._coded[column or name] = codes.codes_in(values, name in self.roles.covariates)
        yield from codes.in_numbers(self.rows, name, values, coded)

    def _numbers(self, name: str) -> Floats:
        """Without what was made from a code, so that one fault is one finding."""
        values = self.table.numbers(name)
        for source in (name for name in self.roles.inputs if self._coded.get(name)):
            is_code = np.isin(self.table.numbers(source), self._coded[source])
            values = np.where(is_code, np.nan, values)
        return values

    def _plain(self, name: str) -> Floats:
        """And without the column's own codes."""
        values, coded = self._numbers(name), self._coded.get(name)
        return np.where(np.isin(values, coded), np.nan, values) if coded else values

    def _of_covariate(self, name: str) -> Iterator[Finding]:
        findings = list(self._codes(name, self._numbers(name)))
        findings += units.changes(self.rows, Measure(name, "covariate", self._plain(name)))
        values, model = self.table.numbers(name), self.model
        is_longitude = column_names.is_longitude(name) or name in self.roles.position[:1]
        if is_longitude and name in columns_of(model.terms):
            findings += positions.across_the_date_line(self.rows, name, values)
        yield from findings
        cells = model.grid.cells if model.grid else model.at
        at_mean = name in columns_of(model.terms) and (cells is None or name not in cells)
        if at_mean and not findings:
            yield from slopes.mean_in_gap(self.rows, name, values)
        if any(variable.column == name for variable in variables_of(model.terms)):
            yield from slopes.codes_as_numbers(self.rows, name, values)
            margins = (model.settings.index.margins.of(part) or "equal" for part in model.formulas)
            if at_mean and "equal" in margins:
                yield from slopes.two_valued(self.rows, name, values)

    def _of_factor(self, name: str) -> Iterator[Finding]:
        yield from codes.in_labels(self.rows, name)
        column = self.data.frame[name] if name in self.data.frame else self.table.factor(name)
        level_codes, levels = codes_of(column)
        if name not in self.roles.vessels:
            yield from spellings.punctuated(self.rows, name, level_codes, levels)
        of_vessels = self.roles.vessels.get(name)
        is_place = of_vessels is None or (not of_vessels and years.PLACE_NAMES.search(name))
        if is_place and self.model.formulas and len(levels) <= years.MOST_LEVELS:
            yield from years.in_factor(self.rows, name, level_codes, list(map(str, levels)))

    def _of_design(self) -> Iterator[Finding]:
        if strata := self.model.settings.strata:
            names = (self.table.resolve(name) for name in (strata.column, strata.area))
            yield from survey_area.in_strata(self.rows, self.data, *names)
        if self.trips.conversions:  # which is what links the vessels
            return
        for name, surely in self.roles.vessels.items():
            if surely or name in columns_of(self.model.terms):
                codes = codes_of(self.table.column(name))[0]
                yield from years.unlinked_periods(self.rows, name, codes, surely)
