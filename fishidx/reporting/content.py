"""What a page is made of."""

import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import pandas as pd

from fishidx.base.outputs.headers import header
from fishidx.base.text import format_column

_MOST_ROWS = 400
_MOST_PANELS = 12
_SENTENCES = ("rule", "reason", "status", "queries", "cause")  # columns with names in backticks


@dataclass(frozen=True)
class Paragraph:
    text: str


@dataclass(frozen=True)
class Methods:
    """A paragraph that the working paper puts among its methods, wherever the page has it."""

    topic: str
    text: str


@dataclass(frozen=True)
class Attention:
    """Each check that a reader should look at first, with what it found."""

    items: list[tuple[str, str]]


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
class TextTable:
    caption: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    sentences: Sequence[int] = ()  # the columns that have names in backticks
    links: Sequence[str] = ()  # the file that each row's first cell leads to


@dataclass(frozen=True)
class Plot:
    name: str  # of its files
    caption: str
    draw: Callable[[Any], None]  # on a Matplotlib figure
    height: float = 3.4  # inches


@dataclass(frozen=True)
class Folded:
    """Tables to look things up in: closed on the page, and an appendix of the working paper."""

    title: str
    blocks: list["Block"]


Prose = Paragraph | Methods | Attention | Heading | Bullets
Exhibit = Checks | Findings | TextTable | Plot | Folded  # the working paper numbers these
Block = Prose | Exhibit
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: list[Block] = field(default_factory=list)
    role: Literal["summary", "results", "references", "appendix"] = "results"
    group: str = ""  # of a batch

    @property
    def heading(self) -> str:
        return f"{self.title}: {self.group}" if self.group else self.title


def plots_of(sections: list[Section]) -> list[Plot]:
    return [block for section in sections for block in section.blocks if isinstance(block, Plot)]


def with_tag(blocks: list[Block], tag: str) -> list[Block]:
    """The blocks of one group of a batch, with its tag after the name of each figure."""
    return [
        replace(block, name=block.name + tag) if isinstance(block, Plot) else block
        for block in blocks
    ]


def tabulate(
    caption: str,
    frame: pd.DataFrame | None,
    columns: str = "",
    headers: Mapping[str, str] | None = None,
) -> list[Block]:
    """A table's chosen columns; nothing if there is no such table. `headers` are for the columns
    that have a unit here, or another meaning than in `base/outputs/headers.py`."""
    if frame is None or frame.empty:
        return []
    if (n := len(frame)) > _MOST_ROWS:
        caption += f" The first {_MOST_ROWS} of {n:,} rows; the result folder has them all."
    return [as_text(caption, frame, columns, headers or {}, _MOST_ROWS)]


def as_text(
    caption: str,
    frame: pd.DataFrame,
    columns: str,
    headers: Mapping[str, str],
    most: int | None = None,
) -> TextTable:
    """Without the columns that are empty, or a status that is `ok` throughout."""
    cells, numeric = {}, []
    for name, column in frame.filter(columns.split() or frame.columns).items():
        values = column.tolist()
        if column.isna().to_numpy().all() or (name == "status" and set(values) == {"ok"}):
            continue
        texts = format_column(str(name), values[:most])
        cells[str(name)] = list(map(_spaced, texts)) if name in ("status", "quantity") else texts
        numeric.append(column.dtype.kind in "iuf")
    titles = [headers.get(name) or header(name) for name in cells]
    rows = [list(row) for row in zip(*cells.values(), strict=True)]
    sentences = [at for at, name in enumerate(cells) if name in _SENTENCES]
    return TextTable(caption, titles, rows, numeric, sentences)


def _spaced(text: str) -> str:
    return text.replace("_", " ") if text.isidentifier() else text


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
