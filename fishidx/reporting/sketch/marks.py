"""What a finished chart is made of. Places are in points, from its lower left corner."""

import functools
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats

LEADING = 1.2  # from one line of text to the next, over its size
_CAPITALS = 0.74  # their height, over the size
_NUMBERS = re.compile(r"[-−+.0-9e]+( to [-+.0-9e]+)?")


@dataclass(frozen=True)
class Pen:
    stroke: str | None = None
    fill: str | None = None
    width: float = 0.8
    dashes: tuple[float, ...] = ()
    alpha: float = 1.0


@dataclass(frozen=True)
class Strokes:
    """Lines; or polygons, if the pen has a fill."""

    pieces: list[Floats]
    pen: Pen


@dataclass(frozen=True)
class Discs:
    centres: Floats
    radii: Floats
    pen: Pen


@dataclass(frozen=True)
class Words:
    text: str
    x: float
    y: float  # of the baseline
    size: float
    along: float  # where x lies in the text: 0 at its start, 1 at its end
    angle: float


Mark = Strokes | Discs | Words


@functools.lru_cache(4096)
def outline(text: str) -> tuple[Floats, Any]:
    """The vertices and Matplotlib's codes of a line of text of size 1."""
    if len(text) > 1 and _NUMBERS.fullmatch(text):  # most text; it has no kerning or ligatures
        starts = np.cumsum([0, *map(_advance, text[:-1])])
        letters = [outline(letter) for letter in text]
        moved = [own + np.array([at, 0]) for (own, _), at in zip(letters, starts, strict=True)]
        return np.vstack(moved), np.concatenate([codes for _, codes in letters])
    from matplotlib import get_data_path
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(fname=Path(get_data_path(), "fonts/ttf/DejaVuSans.ttf"))
    vertices, codes = text_to_path.get_text_path(font, text)
    return np.reshape(vertices, (-1, 2)) / text_to_path.FONT_SCALE, np.asarray(codes, np.uint8)


@functools.cache
def _advance(letter: str) -> float:
    return text_width(f"|{letter}|", 1) - text_width("||", 1)


@functools.lru_cache(4096)
def text_width(text: str, size: float) -> float:
    return size * max(float(outline(line)[0][:, 0].max(initial=0)) for line in text.split("\n"))


def text_height(text: str, size: float) -> float:
    return size * LEADING * (text.count("\n") + 1) if text else 0.0


def wrapped(text: str, size: float, room: float) -> str:
    lines = []
    for given in text.split("\n"):
        first, *rest = [given] if text_width(given, size) <= room else given.split(" ")
        lines.append(first)
        for word in rest:
            if text_width(longer := f"{lines[-1]} {word}", size) <= room:
                lines[-1] = longer
            else:
                lines.append(word)
    return "\n".join(lines)


def words(
    text: str, x: float, y: float, size: float, along: float = 0.5, angle: float = 0
) -> list[Mark]:
    """Lines of text, with (x, y) halfway up them."""
    lines, turn = text.split("\n") if text else [], math.radians(angle)
    rises = [
        size * (LEADING * ((len(lines) - 1) / 2 - i) - _CAPITALS / 2) for i in range(len(lines))
    ]
    return [
        Words(line, x - rise * math.sin(turn), y + rise * math.cos(turn), size, along, angle)
        for line, rise in zip(lines, rises, strict=True)
    ]
