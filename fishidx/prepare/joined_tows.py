"""Paired tows as surveys store them: a table of tows, joined to one of catches or of lengths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import find_labels
from fishidx.base.text import listing, name_key
from fishidx.prepare.catches import CatchMatrix
from fishidx.prepare.expressions import column_from
from fishidx.prepare.origin import CatchRows
from fishidx.prepare.tows import Tows
from fishidx.prepare.trips import Trips
from fishidx.spec.fields import columns_named
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

_CATCH = ["row", "station", "vessel", "species", "length"]


@dataclass(frozen=True)
class Joined:
    """A joined table, and its columns beside the count. A measure may be an expression."""

    catches: CatchMatrix
    weight: str | None = None
    sampled: str | None = None  # or else a column of the tows
    length: str | None = None


class JoinedTows(Tows):
    """Every tow has a row with no species, so one with no catches is still a tow.

    `line` is a row's position in the joined table. Species that are not `required` have no catch,
    and only tell how a tow was subsampled.
    """

    joined = True

    def __init__(
        self, trips: Trips, settings: Calibrate, source: Joined, species: list[str], required: Mask
    ) -> None:
        self.trips, self.source, self.species, self.required = trips, source, species, required
        self.columns: dict[str, tuple[Table, str]] = {}
        super().__init__(trips.table, settings)

    def _read(self) -> pd.DataFrame:
        tows = self._tows()
        catch_rows = self.source.catches.rows
        is_long = catch_rows and catch_rows.settings.species
        caught = self._of_rows(catch_rows) if catch_rows and is_long else self._of_matrix()
        named = caught["species"] >= 0
        if "sampled" in caught:  # an empty tow's row gives its own
            empty = caught[~caught["row"].isin(caught.loc[named, "row"])].groupby("row")
            tows["sampled"] = empty["sampled"].max()
            tows["line"] = empty["line"].first().reindex(tows.index, fill_value=-1)
        elif text := self.source.sampled:
            tows["sampled"] = _numbers(self.table, text)
            self.columns["sampled"] = self.table, self.table.find(text) or text
        caught = caught[named].join(tows[tows.columns.difference(caught.columns)], on="row")
        rows = pd.concat([tows, self._in_species(caught)], ignore_index=True)
        if len(unused := rows.index[~np.append(self.required, True)[rows["species"]]]):
            rows.loc[unused, ["count", "weight"]] = 0.0
        return rows

    def _tows(self) -> pd.DataFrame:
        table, effort = self.table, self.settings.effort
        if effort:
            self.columns["effort"] = table, table.resolve(effort.old)
        shared = {"row": np.arange(len(table)), "line": -1, "station": self.station, "species": -1}
        blank = dict.fromkeys(("count", "weight"), np.nan)
        return pd.DataFrame(shared | blank).assign(
            length=np.nan if self.source.length else 0.0,
            vessel=self.vessel_of_each_row(),
            effort=table.numbers(effort.old) if effort else 1.0,
            sampled=1.0,
        )

    def _of_matrix(self) -> pd.DataFrame:
        if self.source.weight or self.source.length:
            raise SpecError(
                "`catches` has a column for each species, so it holds no weights or lengths. Give "
                "it a row for each tow and species, or name the lengths in `length.table`."
            )
        cells = self.source.catches.amounts.tocsr()[self.trips.positions].tocoo()
        rows = pd.DataFrame({"row": cells.row, "species": cells.col, "count": cells.data})
        return rows.astype({"row": np.intp, "species": np.intp})

    def _of_rows(self, catch_rows: CatchRows) -> pd.DataFrame:
        source, table = self.source, _with_columns(catch_rows, self.source)
        if source.weight and catch_rows.settings.repeats == "once":
            raise SpecError("`repeats: once` does not say whether weights repeat too. Remove one.")
        tow = np.full(len(catch_rows.first) + 1, -1)
        tow[catch_rows.first[self.trips.positions]] = np.arange(len(self.table))
        row, stock = tow[catch_rows.trip], source.catches.stock
        columns = {"row": row, "line": np.arange(len(table)), "count": catch_rows.amount}
        species = catch_rows.species  # where several labels count as one stock, that stock
        columns["species"] = species if stock is None else np.append(stock, -1)[species]
        self.columns["count"] = table, catch_rows.amount_name
        for measure, text in (("weight", source.weight), ("sampled", source.sampled)):
            if text and (measure == "weight" or _is_in(table, text) or not self._of_tows(text)):
                columns[measure] = _numbers(table, text)
                self.columns[measure] = table, table.find(text) or text
        if source.length:
            columns["length"] = table.measurements(source.length)
        return pd.DataFrame(columns)[columns["row"] >= 0]

    def _of_tows(self, text: str) -> bool:
        return any(map(self.table.find, _names_in(text)))

    def _in_species(self, caught: pd.DataFrame) -> pd.DataFrame:
        """A table of lengths has its own list of species, which may be shorter."""
        labels = self.source.catches.species
        species = find_labels(labels, self.species)[caught["species"]]
        if (stray := (species < 0) & (caught["count"] > 0)).any():
            names = listing(labels[i] for i in caught.loc[stray, "species"].unique())
            raise DataError(
                f"{self.source.catches.name} has fish of species that the catches lack: {names}.\n"
                "Spell them as in the catches, or list them under `ignore` of `catches`."
            )
        return caught.assign(species=species)[species >= 0]

    def column_of(self, measure: str, side: str = "old") -> tuple[Table, str] | None:
        return self.columns.get(measure)

    def lines_of(self, rows: pd.DataFrame, measure: str | None) -> tuple[Table, pd.Series]:
        table = self.columns.get(measure or "", (self.table,))[0]
        return table, rows["row" if table is self.table else "line"]

    def sum_repeats(self) -> None:
        """Sexes and size categories add up. The fraction is then that of all their fish."""
        rows = self.rows
        if not (twice := rows.duplicated(_CATCH, keep=False)).any():
            return
        parts = rows[twice]
        weight = parts["weight"].mask(parts["weight"].isna() & (parts["count"] == 0), 0)
        number, first = parts.groupby(_CATCH, dropna=False, sort=False).ngroup(), parts[_CATCH]

        def total(values: pd.Series, raised: bool = False) -> Floats:
            """NaN if any part is."""
            values = values.where((values == 0) | (not raised), values / parts["sampled"])
            return np.bincount(number, values)

        count = total(parts["count"])
        of_all_fish = ratio(count, total(parts["count"], raised=True))
        sampled = np.where(count > 0, of_all_fish, parts["sampled"].groupby(number).mean())
        weights = total(weight, raised=True)
        weights = np.where(weights == 0, 0, weights * sampled)
        sums = parts[~first.duplicated()].assign(count=count, sampled=sampled, weight=weights)
        self.rows = pd.concat([rows[~twice], sums]).sort_index()


def _names_in(text: str) -> list[str]:
    try:
        return [text, *syntax.names(syntax.parse(text))]
    except SpecError:
        return [text]  # a column such as `Catch Weight`


def _is_in(table: Table, text: str) -> bool:
    return not set(map(name_key, _names_in(text))).isdisjoint(map(name_key, table.header))


def _numbers(table: Table, text: str) -> Floats:
    if table.find(text) or set(text).isdisjoint("-+*/(`"):
        return table.numbers(text)
    return table.assign(text, column_from(text, table)).numbers(text)


def _with_columns(catch_rows: CatchRows, source: Joined) -> Table:
    """The joined table again, with the columns that the join had no use for."""
    texts = filter(None, (source.weight, source.sampled, source.length))
    names = [name for text in texts for name in _names_in(text)]
    loaded, settings = catch_rows.table, catch_rows.settings
    if not any(_is_in(loaded, name) and not loaded.find(name) for name in names):
        return loaded
    required = RequiredColumns([*columns_named(settings), *names], [str(settings.species)])
    table = read_table(settings, required, catch_rows.origin.frame)
    if len(table) != len(loaded):
        table.require(settings.key, "so it is of no tow")
        raise DataError(f"{table.name}: some rows hold no catch, only notes. Remove them.")
    return table
