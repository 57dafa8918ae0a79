"""A table of paired tows, long or wide, as one row per station, vessel, species and length."""

import numpy as np
import pandas as pd

from fishidx.arrays import Floats, Mask, representatives
from fishidx.errors import DataError
from fishidx.labels import codes_of, find_labels, group_codes, label_of
from fishidx.messages import warn
from fishidx.spec.calibrate import Calibrate, Pair
from fishidx.tables.table import Table
from fishidx.text import listing, plural, ticked

OLD, NEW = 0, 1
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
        self._check_values()
        self.rows = self._without_blank_lengths() if settings.length else self.rows
        self._check_pairing()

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

    def _check_values(self) -> None:
        rows = self.rows
        for name in ("count", "weight", "effort", "sampled"):
            bad = (rows[name] < 0) | np.isinf(rows[name]) | ((rows[name] > 1) & (name == "sampled"))
            values = listing(map(label_of, rows.loc[bad, name].unique().tolist()), 3)
            wanted = "a fraction up to 1" if name == "sampled" else "0 or more"
            self.refuse(
                bad,
                f"the {name} is {values}",
                f"It must be {wanted}. Correct it, or declare a code under `missing`.",
            )
        caught = (rows["count"] > 0) | (rows["weight"] > 0)
        self.refuse(
            caught & (rows["species"] < 0), "a catch has no species", "Name it, or remove the row."
        )
        self.refuse(
            caught & rows["length"].isna(),
            "a catch has no length",
            "Give it, or leave the row out with `keep` and raise the rest with `sampled`.",
        )

    def _without_blank_lengths(self) -> pd.DataFrame:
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
        return rows[~padding]

    def _check_pairing(self) -> None:
        rows = self.rows
        one_sided = rows.groupby("station")["vessel"].transform("nunique") < 2
        self.refuse(
            one_sided,
            "only one vessel has a tow",
            "A missing tow is not a zero catch. Add a row with no species for a tow that caught "
            "nothing, or leave the stations out with `keep`.",
        )
        named = rows["species"] >= 0
        self.refuse(
            rows.duplicated(["station", "vessel", "species", "length"], keep=False) & named,
            "a vessel appears twice with the same species",
            "Remove the repeats, or add to `station` the column that tells the tows apart.",
        )
        self.refuse(
            rows["count"].isna() & named & ~(rows["weight"] > 0),
            "one vessel's count is missing",
            "A missing tow is not a zero catch. Write 0 if it caught none, or leave the stations "
            "out with `keep`.",
        )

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
