"""What a page is made of."""

import functools
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from fishidx.base.text import format_column

_MOST_ROWS = 400
_MOST_PANELS = 12


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Bullets:
    items: list[str]


@dataclass(frozen=True)
class Checks:
    rows: list[dict[str, Any]]


@dataclass(frozen=True)
class Findings:
    """Of the audit: each a `check`, whether it is `accepted`, and its `message`."""

    rows: list[dict[str, Any]]


@dataclass(frozen=True)
class Grid:
    """A table, as text."""

    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]


@dataclass(frozen=True)
class Plot:
    name: str  # of its files
    caption: str
    draw: Callable[[Any], None]  # on a Matplotlib figure
    height: float = 3.4  # inches


Block = Paragraph | Heading | Bullets | Checks | Findings | Grid | Plot


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)


def plot(
    name: str, caption: str, draw: Callable[..., None], *data: Any, height: float = 3.4
) -> Plot:
    return Plot(name, caption, functools.partial(draw, *data), height)


def grid(
    caption: str, frame: pd.DataFrame | None, columns: Sequence[str] | str = ()
) -> list[Block]:
    """A table's chosen columns, without the empty ones; nothing if there is no such table."""
    if frame is None or frame.empty:
        return []
    wanted = columns.split() if isinstance(columns, str) else list(columns)
    shown = frame[[c for c in wanted or frame.columns if c in frame and frame[c].notna().any()]]
    if len(shown) > _MOST_ROWS:
        caption += (
            f" The first {_MOST_ROWS} of {len(shown):,} rows; the result folder has them all."
        )
    cells = [format_column(str(name), own.tolist()) for name, own in shown.head(_MOST_ROWS).items()]
    rows = [list(row) for row in zip(*cells, strict=True)]
    header = [str(name) for name in shown.columns]
    return [Grid(caption, header, rows, [dtype.kind in "iuf" for dtype in shown.dtypes])]


def file_tag(number: int, label: str) -> str:
    """A part of a file name that is safe on any system. The number keeps alike labels apart."""
    plain = unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode()
    return f"_{number}_{re.sub('[^a-z0-9]+', '_', plain.lower())[:40].strip('_')}".rstrip("_")


def by_part(table: pd.DataFrame | None) -> list[tuple[str, pd.DataFrame]]:
    return [] if table is None else list(table.groupby("part", sort=False))


def first_terms(table: pd.DataFrame | None) -> pd.DataFrame | None:
    if table is None or table.empty:
        return None
    return table[table["term"].isin(table["term"].unique()[:_MOST_PANELS])]
