"""Data frames in R's .rds, .rda and .RData files."""

import codecs
import re
import sys
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.errors import DataError
from fishidx.base.labels import label_of
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, plural
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats.file import File, choose
from fishidx.tables.formats.r import objects
from fishidx.tables.formats.r.objects import Unreadable, Vectors, attributes, kind_of, pairs
from fishidx.tables.formats.typed import local_times, typed_sheet
from fishidx.tables.sheet import RequiredColumns, Sheet

R_START = re.compile(
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23](\r?\n\d{6}){2}\r?\n"
)
_RECURSION = 20_000  # the parser goes one level down for each object of a workspace
_LIST_DEPTH = 3
_DECLARED = ("na_values", "na_range")
_LAST_DAY = 2_932_896  # of the year 9999
# The parts of a lubridate Period that are attributes, in seconds as R's as.numeric() counts them.
_PERIOD = {"year": 31_557_600, "month": 2_629_800, "day": 86_400, "hour": 3_600, "minute": 60}
# The classes whose stored numbers are the values that R shows.
_PLAIN = {"AsIs", "labelled", "haven_labelled", "numeric", "integer", "double", "ts", "table"}
_PLAIN |= {"difftime", "Duration", "Interval", "ITime", "units", "yearmon", "yearqtr"}


def read_r(file: File, source: Source, required: RequiredColumns) -> list[Sheet]:
    parsed = _parse(file)
    vectors = Vectors(source.encoding or _known(parsed.extra.encoding), bool(source.encoding))
    try:
        frames = dict(_data_frames(parsed.object, "", vectors, _LIST_DEPTH))
        title = _title(file, list(frames))
        name = f"{file.name}, {title}" if title else file.name
        sheet = _Frame(frames[title], name, vectors, required).sheet()
    except Unreadable as error:
        raise DataError(f"{file.name} holds {error}. Save the table as CSV.") from None
    if vectors.guessed:
        note(f"{name}: some text is read as Windows-1252. Set `encoding` if accents look wrong.")
    return [replace(sheet, chosen=bool(title))]


def _parse(file: File) -> Any:

    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(max(usual, _RECURSION))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of the file's ending, which does not matter here
            return objects.parse_r(file.read())
    except MemoryError:
        raise
    except Exception as error:  # the parser has no error of its own
        raise DataError(
            f"{file.name}: the R file is damaged, or holds a kind of object that cannot be read. "
            "In R, save the data frame alone with saveRDS()."
        ) from error
    finally:
        sys.setrecursionlimit(usual)


def _known(encoding: str | None) -> str:
    try:
        name = codecs.lookup(encoding or "utf-8").name
    except LookupError:
        return "utf-8"
    return "utf-8" if name == "ascii" else name  # R under cron, with no locale


def _data_frames(node: Any, name: str, vectors: Vectors, depth: int) -> Iterator[tuple[str, Any]]:
    """By the names that R has for them, as in `survey$HH` for one within a list."""
    properties = attributes(node)
    inner: list[tuple[Any, Any]] = []
    if "data.frame" in vectors.values(properties.get("class")):
        yield name, node
    elif kind_of(node) == "LIST":
        inner = [(tag and vectors.text(tag), value) for tag, value in pairs(node)]
    elif kind_of(node) == "VEC":
        names = vectors.values(properties.get("names")) or [""] * len(node.value)
        inner = list(zip(names, node.value, strict=False))
    if {"call", "terms"} <= {key for key, _ in inner}:
        return  # a fitted model, with copies of its data
    seen = set()
    for number, (key, value) in enumerate(inner if depth else [], start=1):
        key = str(number) if not key or key in seen else key
        seen.add(key)
        yield from _data_frames(value, f"{name}${key}" if name else key, vectors, depth - 1)


def _title(file: File, titles: list[str]) -> str:
    if not titles:
        raise DataError(
            f"{file.name}: the R file holds no data frame. In R, make one with as.data.frame(), "
            "and save that."
        )
    if titles == [""]:
        return ""
    within = [title for title in titles if title.endswith(f"${file.sheet}")]
    if len(within) == 1 and file.sheet not in titles:
        file = replace(file, sheet=within[0])
    return choose(file, "data frame", titles)


@dataclass
class _Frame:
    node: Any
    name: str
    vectors: Vectors
    required: RequiredColumns

    def sheet(self) -> Sheet:
        properties = attributes(self.node)
        names = [name or "" for name in self.vectors.values(properties.get("names"))]
        nodes = dict(reversed(list(zip(names, self.vectors.values(self.node), strict=False))))
        row_names = self.vectors.values(properties.get("row.names"))
        is_count = len(row_names) == 2 and row_names[0] is np.ma.masked  # NA, then their number
        rows = abs(int(row_names[1])) if is_count else len(row_names)

        def load(columns: list[str]) -> list[pa.Array]:
            return [self._column(name, nodes[name], rows) for name in columns]

        return typed_sheet(names, self.name, self.required, load)

    def _column(self, name: str, node: Any, rows: int) -> pa.Array:
        try:
            if len(column := self._converted(name, node)) != rows:
                raise Unreadable("several values in a row")
        except Unreadable as error:
            if self.required.uses(name):
                raise DataError(
                    f"{self.name}: `{name}` holds {error}. In R, make it a plain column."
                ) from None
            return pa.nulls(rows)
        return self._without_declared_missing(name, node, column)

    def _converted(self, name: str, node: Any) -> pa.Array:
        properties, values = attributes(node), self.vectors.values(node)
        classes = self.vectors.values(properties.get("class"))
        if "POSIXlt" in classes:
            return self._broken_down(dict(zip(self.vectors.values(properties["names"]), values)))  # noqa: B905
        if isinstance(values, list):
            if not all(value is None or isinstance(value, str) for value in values):
                raise Unreadable("a list")
            return pa.array(values, pa.string())
        if "integer64" in classes:
            whole = values.view(np.int64)
            return pa.array(whole, mask=whole == np.iinfo(np.int64).min)
        if "factor" in classes:
            levels = pa.array(self.vectors.values(properties.get("levels")), pa.string())
            return levels.take(_array(np.ma.masked_outside(values, 1, len(levels)) - 1))
        if "Date" in classes:
            return _whole(values, _LAST_DAY).cast(pa.int32()).cast(pa.date32())
        if "POSIXct" in classes:
            return self._times(name, values, [*self.vectors.values(properties.get("tzone")), ""][0])
        if self.required.uses(name):
            self._describe(name, classes, properties)
        if "Period" in classes:
            parts = (size * self.vectors.values(properties[part]) for part, size in _PERIOD.items())
            with np.errstate(invalid="ignore"):  # R's NA is a signalling NaN
                return _array(sum(parts, values))
        return _array(values)

    def _describe(self, name: str, classes: list[str], attributes: dict[str, Any]) -> None:
        """Say what the numbers of a column with a class stand for, or that it is not known."""
        if "difftime" in classes:
            note(f"{self.name}: `{name}` is in {self.vectors.values(attributes['units'])[0]}.")
        elif {"Period", "Duration", "Interval"} & set(classes):
            note(f"{self.name}: `{name}` is in seconds.")
        elif classes and _PLAIN.isdisjoint(classes):
            warn(
                f"{self.name}: `{name}` has the R class `{classes[0]}`, which fishidx does not "
                "know. It is read as the numbers that R stores, and they may not be those that R "
                "shows. In R, convert the column with as.numeric() or as.character()."
            )

    def _without_declared_missing(self, name: str, node: Any, column: pa.Array) -> pa.Array:
        """A column that came from SPSS lists its codes for a missing value in attributes."""
        codes, ends = (self.vectors.values(attributes(node).get(key)) for key in _DECLARED)
        if not (len(codes) or len(ends)):
            return column
        values = column.to_pandas()
        declared = values.isin(list(codes)) | (len(ends) == 2 and values.between(*ends))
        if declared.any() and self.required.uses(name):
            declared_codes = listing(map(label_of, values[declared].unique()))
            note(
                f"{self.name}: `{name}` declares {declared_codes} as missing, so it has no value "
                f"in {plural(declared.sum(), 'row')}."
            )
        return pc.if_else(pa.array(declared), None, column)

    def _broken_down(self, parts: dict[str, Any]) -> pa.Array:
        fields = [_array(self.vectors.values(parts[key])) for key in ("year", "mon", "mday")]
        dates = [
            None if year is None else f"{int(year) + 1900:04}-{int(month) + 1:02}-{int(day):02}"
            for year, month, day in zip(*(field.to_pylist() for field in fields), strict=True)
        ]
        return pa.array(dates, pa.string())

    def _times(self, name: str, seconds: Any, zone: str | None) -> pa.Array:
        """As the clock stood in the column's own time zone."""
        utc = _whole(seconds, _LAST_DAY * 86_400).cast(pa.timestamp("s", "UTC"))
        if (local := local_times(utc, zone)) is None:
            if self.required.uses(name):
                warn(
                    f"{self.name}: the times in `{name}` have no known time zone, so they are read "
                    "as UTC, and a date may be a day off. In R, set the column's `tzone` "
                    "attribute, or save dates."
                )
            return utc.cast(pa.timestamp("s"))
        return local


def _array(values: Any) -> pa.Array:
    return pa.array(np.ma.getdata(values), mask=np.ma.getmaskarray(values) | pd.isna(values))


def _whole(values: Any, largest: int) -> pa.Array:
    """Days or seconds, and null for NA and for the Inf that min() of no dates gives."""
    numbers = np.ma.filled(values.astype(float), np.nan)
    known = np.isfinite(numbers)
    known[known] = np.abs(numbers[known]) <= largest
    return pa.array(np.floor(np.where(known, numbers, 0)).astype(np.int64), mask=~known)
