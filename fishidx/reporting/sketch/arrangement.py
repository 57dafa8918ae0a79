"""A grid of charts under the names of Matplotlib's `Figure`, and where each piece of it goes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.reporting.sketch.charts import Chart, Layer, swatch
from fishidx.reporting.sketch.marks import (
    Mark,
    Pen,
    Strokes,
    text_height,
    text_width,
    words,
    wrapped,
)
from fishidx.reporting.sketch.scales import Scale

Draw = TypeVar("Draw", bound=Callable[..., None])
Entry = tuple[list[Layer], str]
_SIZE, _KEY_SIZE = 9, 8  # of text; of a legend's
_TICK, _GAP, _SWATCH, _KEY_LINE = 3.5, 4.0, 16.0, 12.0
_USUAL_FOOT = 45  # ticks and label. Longer names make the figure taller, and not the panels flatter


def quick(draw: Draw) -> Draw:
    """Marks a function that needs no more of a figure than a `Sketch` has."""
    draw.is_quick = True  # type: ignore[attr-defined]
    return draw


@dataclass
class Sketch:
    width: float  # in points
    height: float
    charts: Any = None
    ratios: tuple[Floats, ...] = ()  # of the columns, and of the rows
    labels: dict[str, tuple[str, float]] = field(default_factory=dict)
    entries: list[Entry] = field(default_factory=list)
    key_columns: int = 1

    def subplots(
        self,
        nrows: int = 1,
        ncols: int = 1,
        *,
        squeeze: bool = True,
        sharex: bool | str = False,
        sharey: bool | str = False,
        width_ratios: Sequence[float] = (),
        height_ratios: Sequence[float] = (),
    ) -> Any:
        self.charts, scales = np.empty((nrows, ncols), object), dict[object, Scale]()
        for i, j in np.ndindex(nrows, ncols):
            owner = {True: (), False: (i, j), "row": i, "col": j}
            x = scales.setdefault(("x", owner[sharex]), Scale(4 * _SIZE))
            y = scales.setdefault(("y", owner[sharey]), Scale(2 * _SIZE))
            self.charts[i, j] = Chart(x, y, not sharex or i == nrows - 1, not sharey or j == 0)
        given = (np.array(width_ratios or [1] * ncols), np.array(height_ratios or [1] * nrows))
        self.ratios = tuple(own / own.sum() for own in given)
        return self.charts.squeeze()[()] if squeeze else self.charts

    def supxlabel(self, text: str, fontsize: float) -> None:
        self.labels["x"] = (wrapped(text, fontsize, self.width), fontsize)

    def supylabel(self, text: str, fontsize: float) -> None:
        self.labels["y"] = (wrapped(text, fontsize, self.height - 2 * _GAP), fontsize)

    def legend(
        self, handles: list[list[Layer]], labels: list[str], *, loc: str, ncols: int
    ) -> None:
        assert loc == "outside upper center"
        self.entries = list(zip(handles, labels, strict=True))
        self.key_columns = next(
            (n for n in range(ncols, 1, -1) if sum(_key_widths(self.entries, n)) <= self.width), 1
        )

    def finish(self) -> tuple[list[Mark], float, float]:
        """The marks, the width and the height."""
        across, up = self.labels.get("x", ("", 0)), self.labels.get("y", ("", 0))
        left, foot = text_height(*up), text_height(*across)
        head = _KEY_LINE * math.ceil(len(self.entries) / self.key_columns)
        frames = {
            at: _Frame(chart, float(self.width * self.ratios[0][at[1]]) - 40)
            for at, chart in np.ndenumerate(self.charts)
            if not chart.is_removed
        }
        tops, feet = _largest({at: own.above_and_below() for at, own in frames.items()}, 0)
        height = self.height + np.maximum(feet - _USUAL_FOOT, 0).sum()
        talls = (
            np.maximum(height - head - foot - (tops + feet).sum(), 30 * len(tops)) * self.ratios[1]
        )
        height = head + foot + (tops + feet + talls).sum()
        lefts, rights = _largest({at: own.beside(talls[at[0]]) for at, own in frames.items()}, 1)
        wides = (
            np.maximum(self.width - left - (lefts + rights).sum(), 50 * len(lefts)) * self.ratios[0]
        )
        width = left + (lefts + rights + wides).sum()
        xs = left + (lefts + wides + rights).cumsum() - rights - wides
        ys = height - head - (tops + talls + feet).cumsum() + feet
        marks = [
            mark
            for (i, j), own in frames.items()
            for mark in own.marks(xs[j], ys[i], wides[j], talls[i])
        ]
        marks += words(across[0], (xs[0] + xs[-1] + wides[-1]) / 2, foot / 2 + 2, across[1])
        marks += words(up[0], left / 2 + 2, height / 2, up[1], angle=90)
        start = (width - sum(_key_widths(self.entries, self.key_columns))) / 2
        return marks + _key(self.entries, self.key_columns, start, height - 2), width, height


def _largest(margins: dict[Any, tuple[float, float]], axis: int) -> Floats:
    """Both margins of each row or column: those of its panel that needs most."""
    found = np.zeros((1 + max(at[axis] for at in margins), 2))
    for at, pair in margins.items():
        found[at[axis]] = np.maximum(found[at[axis]], pair)
    return found.T


def _key_widths(entries: list[Entry], columns: int) -> list[float]:
    return [
        _SWATCH + 4 * _GAP + max(text_width(text, _KEY_SIZE) for _, text in entries[j::columns])
        for j in range(min(columns, len(entries)))
    ]


def _key(entries: list[Entry], columns: int, left: float, top: float) -> list[Mark]:
    marks, widths = list[Mark](), _key_widths(entries, columns)
    for number, (layers, text) in enumerate(entries):
        row, column = divmod(number, columns)
        x, y = left + _GAP + sum(widths[:column]), top - _KEY_LINE * (row + 0.5)
        marks += swatch(layers, x, y, _SWATCH) + words(text, x + _SWATCH + _GAP, y, _KEY_SIZE, 0)
    return marks


class _Frame:
    """A chart with what stands round it. `room` is about as wide as the chart will be."""

    def __init__(self, chart: Chart, room: float) -> None:
        self.chart, self.room = chart, room
        self.title = wrapped(chart.title, chart.title_size, room + 25)
        self.xlabel = wrapped(chart.xlabel, _SIZE, room)
        self.x_ticks, x = chart.x.ticks(room), chart.x
        self.names = self.x_ticks if chart.labelbottom else []
        longest = max((text_width(text, x.size) for _, text in self.names), default=0)
        slant = math.sin(math.radians(x.angle))
        self.names_height = _TICK + bool(self.names) * (_GAP + x.size + slant * longest)

    def above_and_below(self) -> tuple[float, float]:
        return (
            1.5 * _GAP + text_height(self.title, self.chart.title_size),
            self.names_height + text_height(self.xlabel, _SIZE) + 1.5 * _GAP,
        )

    def beside(self, tall: float) -> tuple[float, float]:
        """The margins left and right, once the height has settled the ticks of y."""
        chart, x = self.chart, self.chart.x
        self.y_ticks, self.ylabel = chart.y.ticks(tall), wrapped(chart.ylabel, _SIZE, tall + 10)
        longest = max((text_width(text, chart.y.size) for _, text in self.y_ticks), default=0)
        self.numbers_width = _TICK + chart.labelleft * (longest + 1.5 * _GAP)
        left = self.numbers_width + text_height(self.ylabel, _SIZE)
        right = sum(_key_widths(chart.entries, 1)) if chart.has_legend else 0.0
        for value, text in self.names:  # which may reach beyond the ends of the axis
            width, share = text_width(text, x.size), float(x.share(value))
            before, after = (
                (width * math.cos(math.radians(x.angle)), 0) if x.angle else [width / 2] * 2
            )
            left = max(left, before - 0.7 * share * self.room)
            right = max(right, after - 0.7 * (1 - share) * self.room)
        return left + _GAP, right + _GAP

    def marks(self, left: float, bottom: float, wide: float, tall: float) -> list[Mark]:
        chart, x, y = self.chart, self.chart.x, self.chart.y

        def placed(pieces: list[Floats]) -> list[Floats]:
            points = np.vstack([np.empty((0, 2)), *pieces])
            shares = np.column_stack([x.share(points[:, 0]), y.share(points[:, 1])])
            ends = np.cumsum([len(own) for own in pieces], dtype=int)
            return np.split(shares * [wide, tall] + [left, bottom], ends)[:-1]

        marks = [
            own.marks(placed(own.pieces)) for own in sorted(chart.layers, key=lambda own: own.order)
        ]
        marks += self._axes(left, bottom, wide, tall)
        below = bottom - self.names_height - 1 - text_height(self.xlabel, _SIZE) / 2
        above = bottom + tall + 1 + text_height(self.title, chart.title_size) / 2
        aside = left - self.numbers_width - text_height(self.ylabel, _SIZE) / 2
        marks += words(self.xlabel, left + wide / 2, below, _SIZE)
        marks += words(
            self.title, left + wide * chart.title_along, above, chart.title_size, chart.title_along
        )
        marks += words(self.ylabel, aside, bottom + tall / 2, _SIZE, angle=90)
        if chart.has_legend:
            top = bottom + (tall + _KEY_LINE * len(chart.entries)) / 2
            marks += _key(chart.entries, 1, left + wide + _GAP, top)
        return marks

    def _axes(self, left: float, bottom: float, wide: float, tall: float) -> list[Mark]:
        x, y = self.chart.x, self.chart.y
        xs = (left + wide * x.share([value for value, _ in self.x_ticks])).tolist()
        ys = (bottom + tall * y.share([value for value, _ in self.y_ticks])).tolist()
        lines = [[(left, bottom + tall), (left, bottom), (left + wide, bottom)]]
        lines += [[(at, bottom), (at, bottom - _TICK)] for at in xs]
        lines += [[(left, at), (left - _TICK, at)] for at in ys]
        marks: list[Mark] = [Strokes([np.array(own) for own in lines], Pen("black"))]
        under = bottom - _TICK - (_GAP if x.angle else 2 + x.size / 2)
        for at, (_, text) in zip(xs, self.names, strict=False):
            marks += words(text, at, under, x.size, 1 if x.angle else 0.5, x.angle)
        for at, (_, text) in zip(ys, self.y_ticks if self.chart.labelleft else [], strict=False):
            marks += words(text, left - _TICK - 3, at, y.size, 1)
        return marks
