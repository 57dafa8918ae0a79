"""A table of paired tows, long or wide, as one row per station, vessel, species and length."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import NEW, OLD, Floats, Ints, Mask, representatives
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels, group_codes
from fishidx.base.messages import warn
from fishidx.base.text import listing, plural, ticked
from fishidx.spec.settings.calibrate import Calibrate, Pair
from fishidx.tables.table import Table

_SPECIES_OF_ALL = "all"


class Tows:
    """`rows` has the columns row, station, vessel, species, length and the measures."""

    joined = False  # whether the catches are in another table than the tows
    required: Mask = slice(None)  # the species to give factors for

    def __init__(self, table: Table, settings: Calibrate) -> None:
        self.table, self.settings = table, settings
        table.require(settings.station, "so the row belongs to no pair of tows")
        columns = [table.factor(name) for name in settings.station]
        self.station, self.n_stations = group_codes(columns, len(table))
        self.first_rows = representatives(self.station, self.n_stations)
        labels = zip(*(column.iloc[self.first_rows] for column in columns), strict=True)
        self.names = np.array(["/".join(parts) for parts in labels])
        self.rows = self._read()

    def _read(self) -> pd.DataFrame:
        table, settings = self.table, self.settings
        species, self.species = np.zeros(len(table), int), [_SPECIES_OF_ALL]
        if settings.species:
            codes, labels = codes_of(table.factor(settings.species))
            species, self.species = codes.astype(int), [str(label) for label in labels]
        length = table.measurements(settings.length.column) if settings.length else 0.0
        shared = pd.DataFrame({"row": np.arange(len(table)), "station": self.station})
        shared = shared.assign(species=species, length=length)
        if settings.vessel:
            return shared.assign(vessel=self.vessel_of_each_row(), **self._measures("old"))
        old = shared.assign(vessel=OLD, **self._measures("old"))
        new = shared.assign(vessel=NEW, **self._measures("new"))
        return pd.concat([old, new], ignore_index=True)

    def _measures(self, side: str) -> dict[str, Floats | float]:
        def read(pair: Pair | None, default: float) -> Floats | float:
            return self.table.numbers(getattr(pair, side)) if pair else default

        settings = self.settings
        defaults = {"count": np.nan, "weight": np.nan, "effort": 1.0, "sampled": 1.0}
        return {name: read(getattr(settings, name), default) for name, default in defaults.items()}

    def vessel_of_each_row(self) -> Ints:
        vessels = self.settings.vessel
        assert vessels is not None
        codes, labels = codes_of(self.table.factor(vessels.column))
        old, new = (find_labels(labels, label) >= 0 for label in (vessels.old, vessels.new))
        side = np.append(np.select([old, new], [OLD, NEW], -1), -1)[codes]
        others = ticked(np.array(labels)[~old & ~new]) or "missing"
        rest = (
            f", and `vessel` names {ticked(vessels.old + vessels.new)}.\nCorrect either, or leave "
            "the rows out with `keep`."
        )
        self.table.refuse(side < 0, f"`{vessels.column}` is {others}", rest)
        return side

    def column_of(self, measure: str, side: str = "old") -> tuple[Table, str] | None:
        """The table that holds a measure such as `count`, and its name there."""
        pair = getattr(self.settings, measure)
        return pair and (self.table, self.table.resolve(getattr(pair, side)))

    def lines_of(self, rows: pd.DataFrame, measure: str | None) -> tuple[Table, pd.Series]:
        """Where these rows' values of the measure stood; without one, where their tows did."""
        return self.table, rows["row"]

    def refuse(
        self, bad: pd.Series | Mask, fault: str, remedy: str, measure: str | None = None
    ) -> None:
        """An error that lists the stations and lines of these rows, if there are any."""
        bad_rows = self.rows[np.asarray(bad)]
        if len(bad_rows):
            stations = self.names[np.unique(bad_rows["station"])]
            table, positions = self.lines_of(bad_rows, measure)
            lines = table.place(np.isin(np.arange(len(table)), positions))
            raise DataError(
                f"{table.name}: {fault} at {plural(len(stations), 'station')}: "
                f"{listing(stations, 20)} ({lines}).\n{remedy}"
            )

    def drop_blank_lengths(self) -> None:
        """Length tables are often padded with rows that have no count for either vessel."""
        rows, table = self.rows, self.table
        counted = rows["count"].notna()
        is_blank = ~counted.groupby(rows["row"]).transform("any") & (rows["species"] >= 0)
        catch = [rows["station"], rows["vessel"], rows["species"]]
        padding = is_blank & counted.groupby(catch).transform("any")
        if padding.any():
            lines = np.isin(np.arange(len(table)), rows.loc[padding, "row"])
            warn(f"{table.name}: {table.describe(lines)} have no counts, and are left out.")
        self.rows = rows[~padding]

    def by_station(self, name: str, vessel: int | None = None) -> pd.Series:
        """A column that has one value for each station, or for one vessel's tow at each."""
        rows = self.rows if vessel is None else self.rows[self.rows["vessel"] == vessel]
        column = self.table.column(name)
        codes = pd.Series(codes_of(column)[0][rows["row"]], rows.index)
        usual = codes.groupby(rows["station"]).transform("max")
        differs = ((codes >= 0) & (codes != usual)).reindex(self.rows.index, fill_value=False)
        remedy = "Correct it, or add it to `station`."
        self.refuse(differs, f"`{name}` has more than one value", remedy)
        example = rows.loc[codes.groupby(rows["station"]).idxmax(), "row"]
        return column.iloc[example.to_numpy()].reset_index(drop=True)
