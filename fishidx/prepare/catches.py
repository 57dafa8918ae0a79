"""Join catches to trips, as a sparse matrix of trips by species."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Ints, Mask, sum_by
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import codes_of, find_labels, group_codes, is_numeric, label_of, match_rows
from fishidx.base.messages import note
from fishidx.base.text import listing, name_key, plural, suggest
from fishidx.prepare.datras_catches import DatrasCatches
from fishidx.prepare.expressions import column_from
from fishidx.prepare.fish import Fish, FishRows, fish_measured, read_fish
from fishidx.prepare.origin import CatchRows, Origin
from fishidx.spec.fields import columns_named, leaves
from fishidx.spec.settings.sources import Catches
from fishidx.tables.many_columns import filled_cells
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns, matches
from fishidx.tables.table import Table


@dataclass(frozen=True)
class CatchMatrix:
    """Rows are the trips as they were read. An amount that is missing is NaN."""

    amounts: sparse.csc_array
    species: list[str]
    name: str
    fish: Fish | None = None
    several: dict[str, Mask] = field(default_factory=dict)  # trips with many values of a column
    rows: CatchRows | None = None  # None where the catches are columns of the trips
    # With complexes: the catches under the table's own labels, and each label's species here.
    by_label: "CatchMatrix | None" = None
    stock: Ints | None = None
    survey: DatrasCatches | None = None

    @property
    def labels(self) -> list[str]:
        return (self.by_label or self).species

    def members(self, position: int) -> list[int]:
        """Which of the `labels` count as this species."""
        return [position] if self.stock is None else np.flatnonzero(self.stock == position).tolist()

    @cached_property
    def totals(self) -> Floats:
        """Each trip's catch of all species, as far as it is known."""
        amounts = self.amounts
        return sum_by(amounts.indices, np.nan_to_num(amounts.data), amounts.shape[0])

    def locate(self, target: str) -> tuple[int, str | None]:
        """A target's species and, for `species/size class`, its class."""
        species, _, size = target.rpartition("/")
        if self.fish and size in self.fish.settings.classes:
            return self.locate(species)[0], size
        if (position := int(find_labels([target], self.species)[0])) < 0:
            if self.stock is not None and (at := find_labels([target], self.labels)[0]) >= 0:
                raise SpecError(
                    f"`{target}` counts only as part of `{self.species[self.stock[at]]}`. Make "
                    "that the target, or take it out of `complexes`."
                )
            raise SpecError(f"`{target}` is not in {self.name}. {suggest(target, self.species)}")
        return position, None

    def of(self, target: str) -> Floats:
        position, size = self.locate(target)
        if self.fish:
            self.fish.refuse_impossible(position)
        if self.fish and size:
            rows = self.fish.rows_of(position, size)
            self.fish.warn_of_small(position)
            if not self.survey:  # whose hauls with such fish are unknown
                self.fish.warn_of_unclassified(position, target)
            catch = sum_by(self.fish.trip[rows], self.fish.amount[rows], self.amounts.shape[0])
        else:
            catch = self.amounts[:, [position]].toarray().ravel()
        for trips in self.unknown(target).values():
            catch[trips] = np.nan
        return catch

    def records_of(self, target: str) -> Mask:
        assert self.rows is not None
        return np.isin(self.rows.species, self.members(self.locate(target)[0]))

    def unknown(self, target: str) -> dict[str, Mask]:
        """The hauls of a DATRAS survey that do not give the target's catch, by the reason."""
        if not (self.survey and self.rows):
            return {}
        by_length = self.locate(target)[1] is not None
        return self.survey.unknown(self.records_of(target), self.rows.amount, by_length)


def refuse_duplicates(trips: Table, key: list[str], noun: str = "trip") -> None:
    codes, size = group_codes([trips.column(name) for name in key], len(trips))
    if size < len(trips):
        repeated = np.bincount(codes)[codes] > 1
        example = ", ".join(label_of(trips.column(name)[repeated].iloc[0]) for name in key)
        raise DataError(
            f"{trips.name}: the key `{', '.join(key)}` is duplicated in {trips.describe(repeated)},"
            f" such as {example}.\nEach {noun} needs a key of its own. Remove the repeats, or add "
            "to `key` the columns that tell them apart."
        )


def join_catches(
    trips: Table,
    settings: Catches,
    frames: tuple[pd.DataFrame | None, pd.DataFrame | None],
    singled: list[str],
    targets: Sequence[str] = (),
) -> tuple[Table, CatchMatrix]:
    """The trips with the carried columns, and their catches. `frames` stand in for the files.

    `singled` are the columns of a `keep_single` step, which may have several values on a trip.
    """
    if settings.columns and not settings.path and frames[1] is None:
        matrix = _wide(trips, np.arange(len(trips)), trips, settings, frames[0])[0]
        return trips, _with_complexes(matrix, settings)
    labels = [settings.species] if settings.species else []
    table = read_table(settings, RequiredColumns(columns_named(settings), labels), frames[1])
    trips.require(settings.key, "so its catch cannot be found")
    keys = [trips.column(name) for name in settings.key]
    first = np.arange(len(trips))
    if singled:
        first = match_rows(keys, keys)
    else:
        refuse_duplicates(trips, settings.key)
    trip = _trip_of_each_row(table, trips, settings.key)
    trips, several = _carry(trips, table, trip, first, settings.carry, singled)
    survey = None
    if DatrasCatches.applies(trips, table, settings):
        survey = DatrasCatches(trips, table, trip, settings)
        named = [*(target.partition("/")[0] for target in targets), *leaves(settings.complexes)]
        table = survey.tidy_records([*named, *settings.ignore])
    if settings.columns:
        matrix, amount = _wide(table, trip, trips, settings, frames[1])
        species = np.zeros(len(table), dtype=np.int8)
    else:
        matrix, species, amount = _long(table, trip, len(trips), settings, survey)
    origin = Origin(table, frames[1], tuple(settings.columns))
    rows = CatchRows(origin, settings, trip, species, amount, first)
    amounts = matrix.amounts.tocsr()[first].tocsc() if singled else matrix.amounts
    matrix = replace(matrix, amounts=amounts, several=several, rows=rows, survey=survey)
    return trips, _with_complexes(matrix, settings)


def _with_complexes(matrix: CatchMatrix, settings: Catches) -> CatchMatrix:
    """After `repeats: once`, since equal amounts of two labels are two catches."""
    if not settings.complexes:
        return matrix
    species, stock = _stocks_of(matrix.species, settings, matrix.name)
    adding = sparse.csc_array((np.ones(len(stock)), (np.arange(len(stock)), stock)))
    amounts = sparse.csc_array(matrix.amounts @ adding).sorted_indices()
    fish = matrix.fish and replace(matrix.fish, species=stock[matrix.fish.species])
    summed = replace(matrix, amounts=amounts, species=species, fish=fish)
    return replace(summed, by_label=matrix, stock=stock)


def _trip_of_each_row(table: Table, trips: Table, key: list[str]) -> Ints:
    trip = match_rows([table.column(name) for name in key], [trips.column(name) for name in key])
    if (trip < 0).all():
        raise DataError(
            f"{table.name}: no row has a `{', '.join(key)}` that is in {trips.name}. "
            "Check that `key` names the columns that the two tables share."
        )
    return trip


def _carry(
    trips: Table, table: Table, trip: Ints, first: Ints, names: list[str], singled: list[str]
) -> tuple[Table, dict[str, Mask]]:
    several = {}
    remedy = ".\nA carried column has one value a trip. Correct it, or add a `keep_single` step."
    for name in names:
        if trips.find(name):
            raise SpecError(f"{trips.name} has its own `{name}`. Take it out of `carry`.")
        column = table.column(name)
        codes = codes_of(column)[0]
        known = np.flatnonzero((trip >= 0) & (codes >= 0))
        source = np.full(len(trips), -1)
        source[trip[known]] = known
        differs = np.zeros(len(table), dtype=bool)
        differs[known] = codes[known] != codes[source[trip[known]]]
        if name_key(name) not in map(name_key, singled):
            table.refuse(differs, f"`{name}` differs from another row of its trip", remedy)
        several[name_key(name)] = (sum_by(trip[differs], None, len(trips)) > 0)[first]
        trips = trips.assign(name, column.reset_index(drop=True).reindex(source[first]))
    return trips, several


def _check_amounts(table: Table, name: str, amounts: Floats, used: Mask = True) -> None:
    if (bad := used & ((amounts < 0) | np.isinf(amounts))).any():
        remedy = ".\nCorrect them or, if it is a code for missing, declare it under `missing`."
        values = listing(map(label_of, np.unique(amounts[bad]).tolist()), 3)
        table.refuse(bad, f"`{name}` is negative or infinite ({values})", remedy)


def _amounts(table: Table, settings: Catches) -> Floats:
    if settings.amount is None:
        return np.ones(len(table))
    if table.find(settings.amount) or not re.search(r"[-+*/(`]|^[0-9.]+$", settings.amount):
        return table.numbers(settings.amount)
    for name in syntax.names(syntax.parse(settings.amount)):  # a -1 must not hide in a sum
        if is_numeric(table.column(name)):
            _check_amounts(table, name, table.numbers(name))
    computed = column_from(settings.amount, table)
    return table.assign(settings.amount, computed).numbers(settings.amount)


def _long(
    table: Table, trip: Ints, n_trips: int, settings: Catches, survey: DatrasCatches | None
) -> tuple[CatchMatrix, Ints, Floats]:
    """With each row's column in the matrix, and its amount."""
    assert settings.species is not None
    codes, labels = codes_of(table.factor(settings.species))
    species = [str(label) for label in labels]
    ignored = _ignored(species, settings.ignore, table.name)
    # The product of the two is empty for a species that was counted and not measured.
    is_product = survey and survey.amount_reads("HLNoAtLngt", "SubFactor")
    amounts = survey.reported_numbers() if survey and is_product else _amounts(table, settings)
    unnamed = (codes < 0) & (trip >= 0) & (amounts > 0) & (settings.amount is not None)
    remedy = " that have a catch.\nName the species, or remove the rows."
    table.refuse(unnamed, f"`{settings.species}` is missing", remedy)
    used = (trip >= 0) & (codes >= 0) & ~ignored[codes]
    _check_amounts(table, str(settings.amount), amounts, used)
    if settings.repeats == "once":
        sample = survey.samples()[0] if survey else trip  # each sex and category has its total
        first = _first_of_equals(sample, codes, amounts)
        _note_repeats(table, used & ~first)
        used &= first
    position = np.where(used, np.append(np.cumsum(~ignored) - 1, -1)[codes], -1)
    column = position[used]
    shape = (n_trips, int((~ignored).sum()))
    matrix = sparse.csc_array((amounts[used], (trip[used], column)), shape)
    if matrix.nnz < used.sum() and not (settings.length or survey):
        repeats = plural(used.sum() - matrix.nnz, "row")
        note(f"{table.name}: {repeats} repeat a species on a trip; summed.")
    fish = None
    if settings.length:
        if survey and not settings.length.measured:
            measured = survey.measured_numbers()
        else:
            measured = fish_measured(table, settings, amounts, [trip, codes])
        rows = FishRows(trip[used], column, amounts[used], measured[used])
        fish = read_fish(table.keep(used), settings.length, rows, zero_is_a_class=bool(survey))
    names = [name for name, gone in zip(species, ignored, strict=True) if not gone]
    return CatchMatrix(matrix, names, table.name, fish), position, amounts


def _note_repeats(table: Table, repeats: Mask) -> None:
    if repeats.any():
        note(f"{table.name}: {table.describe(repeats)} repeat an amount on a trip; counted once.")


def _first_of_equals(*columns: Floats) -> Mask:
    return ~pd.DataFrame(dict(enumerate(columns))).duplicated().to_numpy()


def _ignored(species: list[str], ignore: list[str], where: str) -> Mask:
    at = find_labels(ignore, species)
    if absent := [name for name, position in zip(ignore, at, strict=True) if position < 0]:
        note(f"{where}: `ignore` lists {listing(absent)}, which the table does not have.")
    return np.isin(np.arange(len(species)), at)


def _wide(
    table: Table, trip: Ints, trips: Table, settings: Catches, frame: pd.DataFrame | None
) -> tuple[CatchMatrix, Floats]:
    """With a number for each row that is the same for rows with the same catches."""
    species = _species_columns(table, settings)
    columns, blanks, digest = [], 0, np.zeros(len(table))
    once = settings.repeats == "once" and table is not trips
    repeats = np.zeros(len(table), dtype=bool)
    cells = filled_cells(table, species, settings.key, frame, settings.blank == "zero")
    for number, filled in enumerate(cells):
        if ((filled.values < 0) | np.isinf(filled.values)).any():
            _check_amounts(table, species[number], sum_by(filled.rows, filled.values, len(table)))
        blanks += filled.blanks
        joined = trip[filled.rows] >= 0
        rows, amounts = filled.rows[joined], filled.values[joined]
        if once:
            first = _first_of_equals(trip[rows], amounts)
            repeats[rows[~first]], rows, amounts = True, rows[first], amounts[first]
        digest[rows] += np.nan_to_num(amounts) * np.log(number + np.pi)
        columns.append((trip[rows].astype(np.int32), amounts))
    if blanks and settings.blank is None:
        raise DataError(
            f"{table.name}: the species' columns have {plural(blanks, 'empty cell')}. Under "
            "`catches`, set `blank: zero` if none were caught, or `blank: missing` if not known."
        )
    _note_repeats(table, repeats)
    return CatchMatrix(_stacked(columns, len(trips)), species, table.name), digest


def _species_columns(table: Table, settings: Catches) -> list[str]:
    others = {name_key(name) for name in settings.key + settings.carry}
    header = [name for name in table.header if name and name_key(name) not in others]
    for pattern in settings.columns:
        if not any(matches(name, pattern) for name in header):
            raise SpecError(f"no column of {table.name} is `{pattern}`. {suggest(pattern, header)}")
    species = [name for name in header if any(matches(name, p) for p in settings.columns)]
    ignored = _ignored(species, settings.ignore, table.name)
    if ignored.all():
        raise SpecError("`ignore` leaves none of the `columns`. Take a species out of it.")
    return [name for name, gone in zip(species, ignored, strict=True) if not gone]


def _stacked(columns: list[tuple[Ints, Floats]], n_trips: int) -> sparse.csc_array:
    """Each column is its trips and their amounts. A trip's rows are summed."""
    starts = np.cumsum([0, *(len(trip) for trip, _ in columns)])
    starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts  # or all indices widen
    trips, amounts = (np.concatenate(values) for values in zip(*columns, strict=True))
    matrix = sparse.csc_array((amounts, trips, starts), (n_trips, len(columns)))
    matrix.sum_duplicates()
    return matrix


def _stocks_of(labels: list[str], settings: Catches, where: str) -> tuple[list[str], Ints]:
    """The species once each complex has taken the place of its labels, and each label's."""
    owner: dict[int, str] = {}
    for name, members in settings.complexes.items():
        for at in _member_positions(name, members, labels, settings.ignore, where):
            if owner.setdefault(at, name) != name:
                raise SpecError(
                    f"`{labels[at]}` is in the complexes `{owner[at]}` and `{name}`, and a catch "
                    "can count only once. Take it out of one, or give each a spec of its own."
                )
    stocks = [owner.get(at, label) for at, label in enumerate(labels)]
    position = {name: at for at, name in enumerate(dict.fromkeys(stocks))}
    return list(position), np.array([position[name] for name in stocks])


def _member_positions(
    name: str, members: list[str], labels: list[str], ignore: list[str], where: str
) -> list[int]:
    positions = find_labels(members, labels).tolist()
    for member in itertools.compress(members, np.less(positions, 0)):
        if find_labels([member], ignore)[0] >= 0:
            problem = f"`{member}` is in the complex `{name}`, and in `ignore`"
            raise SpecError(f"{problem}. Take it out of one.")
        raise SpecError(
            f"the complex `{name}` lists `{member}`, which is not in {where}. "
            f"{suggest(member, labels)} If it was never caught, take it out."
        )
    if (position := int(find_labels([name], labels)[0])) >= 0 and position not in positions:
        note(f"{where}: the label `{labels[position]}` counts toward the complex of that name.")
        positions.append(position)
    return positions
