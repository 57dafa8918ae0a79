"""A table of paired tows, long or wide, as one row per station, vessel, species and length."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import NEW, OLD, Floats, Mask, representatives
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels, group_codes
from fishidx.base.messages import warn
from fishidx.base.text import listing, plural, ticked
from fishidx.spec.settings.calibrate import Calibrate, Pair
from fishidx.tables.table import Table

_SPECIES_OF_ALL = "all"


class Tows:
    """`rows` has the columns row, station, vessel, species, length and the measures."""

    def __init__(self, table: Table, settings: Calibrate) -> None:
        self.table, self.settings = table, settings
        table.require(settings.station, "so the row belongs to no pair of tows")
        columns = [table.factor(name) for name in settings.station]
        self.station, self.n_stations = group_codes(columns, len(table))
        self.first_rows = representatives(self.station, self.n_stations)
        self.names = np.array(
            ["/".join(own) for own in zip(*(c.iloc[self.first_rows] for c in columns), strict=True)]
        )
        species, self.species = np.zeros(len(table), int), [_SPECIES_OF_ALL]
        if settings.species:
            codes, labels = codes_of(table.factor(settings.species))
            species, self.species = codes.astype(int), [str(label) for label in labels]
        length = table.measurements(settings.length.column) if settings.length else 0.0
        shared = pd.DataFrame(
            {
                "row": np.arange(len(table)),
                "station": self.station,
                "species": species,
                "length": length,
            }
        )
        self.rows = self._long(shared) if settings.vessel else self._wide(shared)

    def _measures(self, side: str) -> dict[str, Floats | float]:
        def read(pair: Pair | None, default: float) -> Floats | float:
            return self.table.numbers(getattr(pair, side)) if pair else default

        own = self.settings
        defaults = {"count": np.nan, "weight": np.nan, "effort": 1.0, "sampled": 1.0}
        return {name: read(getattr(own, name), default) for name, default in defaults.items()}

    def _wide(self, shared: pd.DataFrame) -> pd.DataFrame:
        sides = [
            shared.assign(vessel=i, **self._measures(side)) for i, side in enumerate(("old", "new"))
        ]
        return pd.concat(sides, ignore_index=True)

    def _long(self, shared: pd.DataFrame) -> pd.DataFrame:
        vessels = self.settings.vessel
        assert vessels is not None
        codes, labels = codes_of(self.table.factor(vessels.column))
        old, new = (find_labels(labels, own) >= 0 for own in (vessels.old, vessels.new))
        side = np.append(np.select([old, new], [OLD, NEW], -1), -1)[codes]
        others = ticked(np.array(labels)[~old & ~new]) or "missing"
        rest = (
            f", and `vessel` names {ticked(vessels.old + vessels.new)}.\nCorrect either, or leave "
            "the rows out with `keep`."
        )
        self.table.refuse(side < 0, f"`{vessels.column}` is {others}", rest)
        return shared.assign(vessel=side, **self._measures("old"))

    def refuse(self, bad: pd.Series | Mask, fault: str, remedy: str) -> None:
        """An error that lists the stations and lines of these rows, if there are any."""
        own = self.rows[np.asarray(bad)]
        if len(own):
            stations = self.names[np.unique(own["station"])]
            lines = self.table.place(np.isin(np.arange(len(self.table)), own["row"]))
            raise DataError(
                f"{self.table.name}: {fault} at {plural(len(stations), 'station')}: "
                f"{listing(stations, 20)} ({lines}).\n{remedy}"
            )

    def drop_blank_lengths(self) -> None:
        """Length tables are often padded with rows that have no count for either vessel."""
        rows = self.rows
        padding = rows["count"].isna().groupby(rows["row"]).transform("all") & (
            rows["species"] >= 0
        )
        padding &= (
            rows["count"]
            .notna()
            .groupby([rows["station"], rows["vessel"], rows["species"]])
            .transform("any")
        )
        if padding.any():
            lines = np.isin(np.arange(len(self.table)), rows.loc[padding, "row"])
            warn(
                f"{self.table.name}: {self.table.describe(lines)} have no counts, and are left out."
            )
        self.rows = rows[~padding]

    def by_station(self, name: str, vessel: int | None = None) -> pd.Series:
        """A column that has one value for each station, or for one vessel's tow at each."""
        rows = self.rows if vessel is None else self.rows[self.rows["vessel"] == vessel]
        column = self.table.column(name)
        codes = pd.Series(codes_of(column)[0][rows["row"]], rows.index)
        usual = codes.groupby(rows["station"]).transform("max")
        differs = ((codes >= 0) & (codes != usual)).reindex(self.rows.index, fill_value=False)
        self.refuse(
            differs, f"`{name}` has more than one value", "Correct it, or add it to `station`."
        )
        example = rows.loc[codes.groupby(rows["station"]).idxmax(), "row"]
        return column.iloc[example.to_numpy()].reset_index(drop=True)
