"""The labels of parts of years, such as `2003-Q1` or `Cycle 2003-M07`."""

import re
from typing import NamedTuple

_LETTERS = {2: "H", 4: "Q", 12: "M"}
_YEAR = r"(?P<year>[12][0-9]{3})"
_QUARTER = r"(?:q|qtr|quarter)[ _]?(?P<number>[1-4])"
_PATTERNS = [
    (rf"{_YEAR}[-_/. ]*{_QUARTER}", 4),
    (rf"{_QUARTER}[-_/. ]+{_YEAR}", 4),
    (rf"{_YEAR}-H(?P<number>[12])", 2),
    (rf"{_YEAR}-M(?P<number>0[1-9]|1[0-2])", 12),
    (rf"{_YEAR}-(?P<number>[1-9][0-9]?) of (?P<parts>[1-9][0-9]?)", 0),
]


class YearPart(NamedTuple):
    year: int
    number: int  # from 1
    parts: int

    @property
    def time(self) -> float:
        """Its middle, as a decimal year."""
        return self.year + (self.number - 0.5) / self.parts

    @property
    def rank(self) -> int:
        """The next part's is one more."""
        return self.year * self.parts + self.number - 1


def part_label(year: object, number: int, parts: int) -> str:
    if parts in _LETTERS:
        return f"{year}-{_LETTERS[parts]}{number:0{len(str(parts))}}"
    return f"{year}-{number} of {parts}"


def year_part(label: object) -> YearPart | None:
    for pattern, parts in _PATTERNS:
        if match := re.fullmatch(rf"(?:[^0-9]* )?{pattern}", str(label), re.I):
            return YearPart(int(match["year"]), int(match["number"]), parts or int(match["parts"]))
    return None


def missing_parts(labels: list[str]) -> list[str]:
    """Those between the first and the last that are not there, if all are parts of years."""
    present = [part for part in map(year_part, labels) if part]
    if len(present) < len(labels) or len({part.parts for part in present}) != 1:
        return []
    ranks, parts = {part.rank for part in present}, present[0].parts
    gaps = sorted(set(range(min(ranks), max(ranks))) - ranks)
    return [part_label(rank // parts, rank % parts + 1, parts) for rank in gaps]
