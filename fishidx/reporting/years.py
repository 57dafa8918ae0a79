"""Years as numbers, where their labels allow it."""

import itertools
import re
from collections.abc import Iterable

from fishidx.base.labels import natural_order

_CALENDAR = range(1500, 2700)  # with the Buddhist era
_LONGEST_GAP = 30  # among years that are only counted, as 1, 2, 3
_QUARTER = r"(?:q|qtr|quarter)[ _]?(?P<quarter>[1-4])"
_YEAR = r"(?P<year>[12][0-9]{3})"


def year_positions(years: Iterable[object]) -> tuple[dict[str, int], bool]:
    """Each label's number, as in `2003` or `Cycle 2003`; failing that, its rank. And which."""
    labels = sorted({str(year) for year in years}, key=natural_order)
    found = [re.search(r"^[0-9]{1,4}$|(?<![0-9])[12][0-9]{3}(?![0-9])", label) for label in labels]
    numbers = [int(own[0]) for own in found if own]
    if len(set(numbers)) == len(labels) and _are_years(numbers):
        return dict(zip(labels, numbers, strict=True)), True
    return {label: rank for rank, label in enumerate(labels)}, False


def _are_years(numbers: list[int]) -> bool:
    """Not 0304 for 2003/04, 0311 for a month, or 98, 99, 0, 1: those would make up years."""
    split = [n % 100 == (n // 100 + 1) % 100 for n in numbers]
    if len(numbers) > 1 and all(split):
        return False
    if all(number in _CALENDAR for number in numbers):
        return True
    gaps = [high - low for low, high in itertools.pairwise(sorted(numbers))]
    return max(gaps) <= _LONGEST_GAP if gaps else numbers[0] < 100


def year_and_quarter(label: object) -> tuple[int, int] | None:
    """Of a label such as `2003-Q1` or `Q1 2003`."""
    for pattern in (rf"{_YEAR}[-_/. ]*{_QUARTER}", rf"{_QUARTER}[-_/. ]+{_YEAR}"):
        if found := re.fullmatch(pattern, str(label), re.I):
            return int(found["year"]), int(found["quarter"])
    return None
