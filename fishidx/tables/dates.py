"""Dates in the forms that databases, SAS and spreadsheets write."""

import datetime
import re
from collections.abc import Sequence

import numpy as np

from fishidx.base.arrays import Floats

_MONTHS = "january february march april may june july august september october november december"
_TIME = r"(?:[ t:,_]+\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"(\d{{4}})[-/.](\d\d?)[-/.](\d\d?){_TIME}", re.ASCII)
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)(?:t?\d{4,6}z?)?", re.ASCII)
_DAY_NAME = re.compile(rf"(\d\d?)[-/. ]*([a-z]{{3,9}})[-/., ]*(\d{{4}}|\d\d){_TIME}", re.ASCII)
_NAME_DAY = re.compile(rf"([a-z]{{3,9}})[-/. ]+(\d\d?)[-/, ]+(\d{{4}}|\d\d){_TIME}", re.ASCII)
_TWO_WAYS = re.compile(rf"(\d\d?)[-/.](\d\d?)[-/.](\d{{4}}|\d\d){_TIME}", re.ASCII)
_SERIAL = re.compile(r"-?\d{1,5}(?:\.\d*)?", re.ASCII)
_EPOCHS = {"excel": datetime.date(1899, 12, 30), "sas": datetime.date(1960, 1, 1)}
DAYS_TO_1904 = np.timedelta64(1462, "D")  # from where Excel usually starts to count
# Day numbers from 1982 on in Excel would lie after 2041 in SAS. Smaller ones could be either.
_SURELY_EXCEL = 30_000
_SMALLEST_SERIAL = 2_200  # below this they are years, or days of a year


class AmbiguousDates(Exception):
    def __init__(self, position: int, choices: tuple[str, str]) -> None:
        self.position, self.choices = position, choices


def parse_dates(texts: Sequence[str], style: str | None) -> tuple[Floats, str | None]:
    """The days (NaT where a text is no date), and the style that the texts decided, if any."""
    texts = [text.strip().casefold() for text in texts]
    order = style if style in ("day-first", "month-first") else _decide_order(texts)
    epoch = style if style in _EPOCHS else _decide_epoch(texts)
    days = np.array([_parse(text, order, epoch) for text in texts], dtype="datetime64[D]")
    return days, next((choice for choice in (order, epoch) if choice and choice != style), None)


def day_numbers(texts: Sequence[str]) -> list[bool]:
    return [bool(_SERIAL.fullmatch(text.strip())) for text in texts]


def _decide_order(texts: Sequence[str]) -> str | None:
    matches = enumerate(map(_TWO_WAYS.fullmatch, texts))
    numbers = [(i, int(match[1]), int(match[2])) for i, match in matches if match]
    if not numbers:
        return None
    day_first, month_first = (sum(row[k] > 12 for row in numbers) for k in (1, 2))
    doubtful = [i for i, first, second in numbers if first != second]
    if doubtful and not (day_first or month_first):
        raise AmbiguousDates(doubtful[0], ("day-first", "month-first"))
    return "day-first" if day_first >= month_first else "month-first"


def _decide_epoch(texts: Sequence[str]) -> str | None:
    serials = {i: float(text) for i, text in enumerate(texts) if _SERIAL.fullmatch(text)}
    if not serials or min(serials.values()) < _SMALLEST_SERIAL:
        return None
    if max(serials.values()) < _SURELY_EXCEL:
        raise AmbiguousDates(min(serials), ("excel", "sas"))
    return "excel"


def _parse(text: str, order: str | None, epoch: str | None) -> datetime.date | None:
    if match := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return _date(match[1], match[2], match[3])
    if match := _DAY_NAME.fullmatch(text):
        return _date(match[3], _month_number(match[2]), match[1])
    if match := _NAME_DAY.fullmatch(text):
        return _date(match[3], _month_number(match[1]), match[2])
    if match := _TWO_WAYS.fullmatch(text):
        day, month = (match[1], match[2]) if order == "day-first" else (match[2], match[1])
        return _date(match[3], month, day)
    if epoch and _SERIAL.fullmatch(text):
        return _EPOCHS[epoch] + datetime.timedelta(days=float(text) // 1)
    return None


def _month_number(name: str) -> str:
    months = enumerate(_MONTHS.split(), 1)
    return str(next((number for number, month in months if month.startswith(name)), 0))


def _date(year: str, month: str, day: str) -> datetime.date | None:
    # A fixed pivot, so that a result does not depend on when it is computed.
    century = 0 if len(year) > 2 else 1900 if int(year) >= 50 else 2000
    try:
        return datetime.date(century + int(year), int(month), int(day))
    except ValueError:
        return None


def date_part(days: Floats, part: str) -> Floats:
    """The `year`, `month`, `day` or `day_of_year` as floats, NaN where the date is missing."""
    years, months = days.astype("datetime64[Y]"), days.astype("datetime64[M]")
    value = {
        "year": years.astype(np.int64) + 1970,
        "month": months.astype(np.int64) % 12 + 1,
        "day": (days - months).astype(np.int64) + 1,
        "day_of_year": (days - years).astype(np.int64) + 1,
    }[part]
    return np.where(np.isnat(days), np.nan, value)
