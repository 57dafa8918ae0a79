"""`cross_validation`, resolved against the trips: each alternative's rows and model; the folds."""

from dataclasses import replace

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Ints
from fishidx.base.errors import DataError, FishidxError
from fishidx.base.labels import codes_of
from fishidx.base.text import plural, ticked
from fishidx.commands.running.batch import Keys
from fishidx.commands.standardize.resolved import Resolved
from fishidx.commands.standardize.terms import SECTION, ModelColumns
from fishidx.index.inputs import IndexData
from fishidx.index.validation.cross_validation import (
    Comparison,
    Entry,
    deal,
    single_trips,
    units_within_years,
)
from fishidx.models.terms.fields import X, Y
from fishidx.prepare.trips import Trips
from fishidx.space.lattices import extent_of
from fishidx.spec.settings.alternatives import MAIN, CrossValidation
from fishidx.tables.table import Table

_KEY = "cross_validation"


class Alternatives:
    """The models to compare, the main one among them. `groups` are a batch's columns."""

    def __init__(self, columns: ModelColumns, groups: list[str]) -> None:
        assert columns.settings.cross_validation is not None
        self.settings: CrossValidation = columns.settings.cross_validation
        names = [MAIN, *self.settings.alternatives]
        with messages.muted():  # the main model has said it
            self.all = {name: _resolve(columns, name, groups) for name in names}
        by_column = {"vessels": columns.vessel}
        if self.settings.block:
            by_column["blocks"] = columns.one(_KEY, "block")
        self.unit = by_column.get(self.settings.hold_out)

    def validation(self, trips: Trips, keys: Keys) -> Comparison:
        trips = self._shared(trips)
        entries: dict[str, Entry | FishidxError] = {}
        for name, alternative in self.all.items():
            try:
                with messages.muted():
                    data, model = alternative.index_data(trips), alternative.with_grid(keys)
                    entries[name] = alternative.ready(data, model, trips.table, keys)
            except DataError as error:
                if name == MAIN:
                    raise
                entries[name] = error
        views = [entry[0] for entry in entries.values() if isinstance(entry, tuple)]
        years = np.unique(views[0].year_codes, return_inverse=True)[1]
        units = units_within_years(self._units(trips.table, views), years)
        if (n := int(units.max()) + 1) < max(self.settings.folds, 2 * (years.max() + 1)):
            raise DataError(
                f"`{_KEY}` has {n:,} {self.settings.hold_out} over all years, which is too few: it "
                "needs one for each fold, and two a year. Hold out smaller units."
            )
        folds = deal(units, years, self.settings.folds, self.settings.seed)
        return Comparison(entries, units, folds)

    def _shared(self, trips: Trips) -> Trips:
        """The index keeps its own trips. Those that only an alternative cannot use go here."""
        names = [other.columns.source(name) for other in self.all.values() for name in other.kinds]
        gaps = trips.table.frame[list(dict.fromkeys(filter(None, [*names, self.unit])))].isna()
        missing = gaps.any(axis=1).to_numpy()
        lacking = f"missing values in {ticked(gaps.columns[gaps.any()])}"
        if missing.all():
            raise DataError(f"{trips.table.name}: every trip has {lacking}, which `{_KEY}` needs.")
        if missing.any():
            messages.warn(
                f"The cross-validation leaves out {plural(missing.sum(), 'trip')} with {lacking}, "
                "for every alternative. The index keeps them."
            )
        return trips.keep(~missing)

    def _units(self, table: Table, views: list[IndexData]) -> Ints:
        if self.unit:
            return codes_of(table.factor(self.unit))[0]
        if self.settings.hold_out == "trips":
            return single_trips(views)
        points = next((view.frame[[X, Y]].to_numpy() for view in views if X in view.frame), None)
        if points is None:
            raise DataError("No model with `space` could be set up, so there are no blocks.")
        side = self.settings.block_km or float(f"{extent_of(points) / 10:.2g}")
        messages.note(f"The cross-validation holds out squares of {side:g} km.")
        return np.unique(np.floor(points / side), axis=0, return_inverse=True)[1].ravel()


def _resolve(main: ModelColumns, name: str, groups: list[str]) -> Resolved:
    assert main.settings.cross_validation is not None
    changes = main.settings.cross_validation.alternatives.get(name)
    location = (SECTION, _KEY, "alternatives", name)
    loaded = replace(main.loaded, within=location) if changes else main.loaded
    with main.loaded.at(*location):
        settings = main.settings.as_alternative(changes)
    return Resolved.of(ModelColumns(loaded, main.table, settings), groups)
