"""The audit of a table of catches, against the trips that `prepare` has left."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.audit.findings import Dated, Finding
from fishidx.audit.records import absent, copies, spellings, zeros
from fishidx.audit.values import codes
from fishidx.base import syntax
from fishidx.base.arrays import Mask
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, is_numeric
from fishidx.prepare.catches import CatchMatrix
from fishidx.prepare.origin import CatchRows
from fishidx.prepare.trips import Trips
from fishidx.tables import datras_columns


class CatchAudit:
    """`year` is the trips' column, if the spec names one."""

    def __init__(self, trips: Trips, catches: CatchMatrix, year: str | None) -> None:
        self.trips, self.catches, self.year = trips, catches, year
        self.dated = Dated.of(trips.table, year)

    def _rows(self, rows: CatchRows) -> tuple[Dated, Mask]:
        """The catch table's rows with their trips' years, and which are of trips in use."""
        year = np.full(len(rows.first) + 1, -1)
        year[rows.first[self.trips.positions]] = self.dated.year
        year, years = year[rows.trip], self.dated.years
        return Dated(rows.table, np.where(year < 0, len(years), year), years), year >= 0

    def of_table(self) -> Iterator[Finding]:
        """What is the same whatever the target."""
        if rows := self.catches.rows:
            yield from absent.unmatched(rows, self.trips.table.name)
            if rows.settings.repeats == "sum":
                yield from copies.in_catches(rows, *self._rows(rows))

    def of_trips(self, factors: list[str]) -> Iterator[Finding]:
        if rows := self.catches.rows:
            n_rows = rows.rows_per_trip
            if survey := self.catches.survey:  # these hauls say themselves why they have none
                n_rows = n_rows + np.isin(datras_columns.codes(survey.hauls, "HaulVal"), ["N", "I"])
            n_rows = n_rows[self.trips.positions]
            yield from absent.without_rows(self.dated, rows, n_rows, self.year, factors)

    def of_target(self, target: str) -> Iterator[Finding]:
        """Of a complex, each label is looked at, since their sum would hide a fault."""
        rows, position = self.catches.rows, self.catches.locate(target)[0]
        members = self.catches.members(position)
        if rows is None or rows.settings.columns:
            name = self.catches.species[position]
            for label in (self.catches.labels[at] for at in members):
                if rows:
                    yield from self._of_column(rows, label)
                if len(members) > 1 or label != name:
                    yield from self._of_member(label)
        else:
            name = rows.table.resolve(str(rows.settings.species))
            yield from self._of_labels(rows, name, members)
        if self.year and len(self.trips.positions):
            yield from self._renamed(name, position)

    def _of_labels(self, catch_rows: CatchRows, name: str, members: list[int]) -> Iterator[Finding]:
        (rows, used), labels = self._rows(catch_rows), self.catches.labels
        of_target = used & np.isin(catch_rows.species, members)
        others = np.where(used & ~of_target, catch_rows.species, -1)
        for at in members:
            yield from spellings.punctuated(rows, name, others, labels, at)
        for column in _amount_columns(catch_rows):
            values = np.where(of_target, catch_rows.table.numbers(column), np.nan)
            yield from codes.in_numbers(rows, column, values)
        for at in members:
            of_label = used & (catch_rows.species == at)
            yield from _counted_and_not_weighed(catch_rows, rows, of_label, labels[at])

    def _renamed(self, name: str, position: int) -> Iterator[Finding]:
        amounts, at = self.catches.amounts, self.trips.positions
        if self.dated.count(amounts[:, [position]].toarray().ravel()[at] > 0).all():
            return
        caught = sparse.csr_array(1.0 * (amounts > 0))[at]
        file, species = self.catches.name, self.catches.species
        yield from spellings.renamed_species(self.dated, name, file, caught, species, position)

    def _of_column(self, catch_rows: CatchRows, name: str) -> Iterator[Finding]:
        """A wide table has the target's count and its weight in two columns."""
        for other in zeros.other_measures(name, catch_rows.table.header):
            rows, used = self._rows(catch_rows)
            pair = catch_rows.origin.columns([name, other])
            if pair.shape[1] == 2 and all(is_numeric(column) for _, column in pair.items()):
                amount = pair[name].fillna(0) if catch_rows.settings.blank == "zero" else pair[name]
                yield from zeros.contradicted(rows, name, amount.to_numpy(), pair[other], used)

    def _of_member(self, name: str) -> Iterator[Finding]:
        """A column of a complex. The audit of an index sees only their sum."""
        origin, at = self.trips.origin, self.trips.positions
        assert self.catches.by_label is not None
        amount = self.catches.by_label.of(name)[at]
        yield from codes.in_numbers(self.dated, name, amount)
        if origin and not self.catches.rows:
            others = origin.columns(zeros.other_measures(name, origin.table.header))
            for other in (other.iloc[at] for _, other in others.items() if is_numeric(other)):
                yield from zeros.contradicted(self.dated, name, amount, other, ~np.isnan(amount))


def _amount_columns(rows: CatchRows) -> list[str]:
    """Each column of a sum, in which a code would hide."""
    amount, table = rows.settings.amount, rows.table
    if amount is None:
        return []
    try:
        names = [amount] if table.find(amount) else syntax.names(syntax.parse(amount))
    except SpecError:
        return []
    return [table.resolve(name) for name in names if is_numeric(table.column(name))]


def _counted_and_not_weighed(
    catch_rows: CatchRows, rows: Dated, of_target: Mask, species: str
) -> Iterator[Finding]:
    """In a long table any column may be the other measure, unless it is one of the whole trip."""
    if np.sum(of_target & (catch_rows.amount == 0)) < zeros.FEWEST:
        return
    used, name, amount = _amount_columns(catch_rows), catch_rows.amount_name, catch_rows.amount
    for other, column in catch_rows.origin.every_column.items():
        if other in used or not is_numeric(column) or _same_on_each_trip(catch_rows, column):
            continue
        if findings := list(zeros.contradicted(rows, name, amount, column, of_target, species)):
            yield from findings
            return


def _same_on_each_trip(rows: CatchRows, column: pd.Series) -> bool:
    """Such as the hooks. With one row a trip that cannot be told, so the name decides."""
    if zeros.other_measures(rows.amount_name, (str(column.name),)):
        return False
    values, known = codes_of(column)[0], rows.trip >= 0
    usual = np.zeros(len(rows.first), dtype=values.dtype)
    usual[rows.trip[known]] = values[known]
    return bool((usual[rows.trip[known]] == values[known]).all())
