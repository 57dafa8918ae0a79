"""Years as numbers, where their labels allow it."""

import re
from collections.abc import Iterable

from fishidx.base.labels import natural_order


def year_positions(years: Iterable[object]) -> tuple[dict[str, int], bool]:
    """Each label's number, as in `2003` or `Cycle 2003`; failing that, its rank. And which."""
    labels = sorted({str(year) for year in years}, key=natural_order)
    found = [re.search(r"^[0-9]{1,4}$|(?<![0-9])[12][0-9]{3}(?![0-9])", label) for label in labels]
    numbers = [int(own[0]) for own in found if own]
    if len(set(numbers)) == len(labels):
        return dict(zip(labels, numbers, strict=True)), True
    return {label: rank for rank, label in enumerate(labels)}, False
