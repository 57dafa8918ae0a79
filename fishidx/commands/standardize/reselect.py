"""`reselect: trips`: all that a bootstrap replicate needs to select its own trips."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from fishidx.base import messages
from fishidx.base.arrays import Ints, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import group_codes
from fishidx.commands.running.batch import Keys
from fishidx.commands.select_species import judgeable, select_from
from fishidx.commands.standardize.domain import rows_of_group
from fishidx.commands.standardize.resolved import Resolved, drop_missing
from fishidx.commands.standardize.terms import ModelColumns
from fishidx.commands.standardize.within_year import TimeSteps
from fishidx.index.inputs import IndexData
from fishidx.index.uncertainty.bootstrap import Choice, Pool
from fishidx.prepare.trips import Trips
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.occurrences import Occurrences


@dataclass(frozen=True)
class _Selector:
    settings: SelectSpecies
    present: sparse.csr_array
    species: list[str]
    hit: Mask
    target: int
    regions: Ints  # each has a selection of its own

    def __call__(self, trips: Ints) -> Choice:
        kept, chosen = np.zeros(len(trips), dtype=bool), list[str]()
        for region in np.unique(self.regions[trips]):
            in_region = self.regions[trips] == region
            present, hit = self.present[trips[in_region]].tocsc(), self.hit[trips[in_region]]
            occurrences = Occurrences(present, self.species, hit, self.target)
            selection = select_from(occurrences, self.settings, "the target")
            kept[in_region], table = selection.kept, selection.tables["species"]
            chosen += table["species"][table["selected"] & (table.index != self.target)].tolist()
        return kept, chosen


def _pool_data(trips: Trips, columns: ModelColumns, main: Resolved) -> IndexData:
    """The selected trips have passed, so a fault lies among the others."""
    try:
        return replace(main, columns=columns).index_data(trips)
    except DataError as error:
        raise DataError(
            f"{error}\n`select_species` left that out, but with `reselect: trips` a replicate may "
            "select it. Without that key it does no harm."
        ) from None


class Pools:
    """`trips` are as they were before `select_species`."""

    def __init__(self, trips: Trips, main: Resolved) -> None:
        loaded, model = main.columns.loaded, main.model
        settings: SelectSpecies = loaded.section("select_species")
        with messages.muted():  # what the index itself leaves out has been said
            trips = judgeable(trips, settings.by)
            columns = ModelColumns(loaded, trips.table)
            complete, self.complete, _ = drop_missing(trips, columns, list(main.kinds))
            self.data = _pool_data(complete, columns, main)
            if steps := TimeSteps.of(columns):
                steps = replace(steps, parts=main.steps.parts) if main.steps else steps
                self.data = steps.data(self.data, complete.table, model)
        self.table, (catches, target) = trips.table, trips.needs_catches("select_species")
        drawn = [model.resampled] if model.resampled else [columns.year, columns.within]
        classes = [self.table.factor(name) for name in drawn if name]
        self.classes = group_codes(classes, len(self.table))[0]
        self.selector = _Selector(
            settings,
            sparse.csr_array(1.0 * (catches.amounts > 0))[trips.positions],
            catches.species,
            trips.target_catch() > 0,
            catches.locate(target)[0],
            group_codes([self.table.factor(name) for name in settings.by], len(self.table))[0],
        )

    def of(self, keys: Keys) -> Pool:
        of_group = self.complete & rows_of_group(self.table, keys)
        row = np.where(of_group, np.cumsum(of_group) - 1, -1)
        return Pool(self.data.take(of_group[self.complete]), row, self.classes, self.selector)
