"""Which trips are held out together."""

from collections.abc import Sequence

import numpy as np

from fishidx.base.arrays import Ints, combine, representatives
from fishidx.base.labels import codes_of
from fishidx.index.inputs import IndexData


def single_trips(views: Sequence[IndexData]) -> Ints:
    """A number for each trip, by its content, so that folds do not depend on the rows' order."""
    columns = [codes_of(column)[0] for view in views for _, column in view.frame.items()]
    return np.argsort(np.lexsort([*columns, views[0].effort, views[0].catch]))


def units_within_years(units: Ints, years: Ints) -> Ints:
    distinct, codes = np.unique(units, return_inverse=True)
    return combine([(years, int(years.max()) + 1), (codes, len(distinct))], len(years))[0]


def deal(units: Ints, years: Ints, folds: int, seed: int) -> Ints:
    """Each trip's fold. A year's units are shuffled, and dealt to the folds in turn."""
    size = int(units.max()) + 1
    year = years[representatives(units, size)]
    order = np.lexsort([np.random.default_rng(seed).random(size), year])
    return (np.argsort(order) % folds)[units]
