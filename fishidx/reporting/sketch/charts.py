"""One panel, under the names of Matplotlib's `Axes`. Any other call or option is an error."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.reporting.sketch.marks import Discs, Mark, Pen, Strokes
from fishidx.reporting.sketch.scales import Scale

_DASHES = {"-": (), "--": (3.7, 1.6), ":": (1, 1.65)}  # in line widths
_CORNERS = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "D": [(0, -1.4), (1.4, 0), (0, 1.4), (-1.4, 0)],
    "^": [(-1, -1), (1, -1), (0, 1)],
    "v": [(-1, 1), (1, 1), (0, -1)],
    "<": [(1, -1), (1, 1), (-1, 0)],
    ">": [(-1, -1), (-1, 1), (1, 0)],
    "x": [(-1, -1), (1, 1), (0, 0), (-1, 1), (1, -1), (0, 0)],
}


@dataclass(frozen=True)
class Layer:
    """Lines, areas or markers, in the units of the data."""

    pieces: list[Floats]
    pen: Pen
    order: float
    marker: str = ""
    radius: Any = 0.0

    def marks(self, pieces: list[Floats]) -> Mark:
        """The same at these places, in points."""
        if not self.marker:
            return Strokes(pieces, self.pen)
        if self.marker == "o":
            return Discs(pieces[0], np.broadcast_to(self.radius, len(pieces[0])), self.pen)
        return Strokes(
            list(pieces[0][:, None] + self.radius * np.array(_CORNERS[self.marker])), self.pen
        )


@dataclass(eq=False)
class Chart:
    x: Scale
    y: Scale
    labelbottom: bool = True
    labelleft: bool = True
    xlabel: str = ""
    ylabel: str = ""
    title: str = ""
    title_along: float = 0.5
    title_size: float = 9
    is_removed: bool = False
    has_legend: bool = False
    layers: list[Layer] = field(default_factory=list)
    entries: list[tuple[list[Layer], str]] = field(default_factory=list)

    def _add(self, layers: list[Layer], label: str | None = None) -> None:
        self.layers += layers
        self.entries += [(layers, label)] if label else []

    def _points(self, x: Any, y: Any) -> Floats:
        return np.stack(np.broadcast_arrays(self.x.include(x), self.y.include(y)), axis=-1)

    def plot(
        self,
        x: Any,
        y: Any,
        *,
        color: str,
        linestyle: str = "-",
        linewidth: float = 1.3,
        marker: str = "",
        markersize: float = 4,
        markerfacecolor: str | None = None,
        markevery: Sequence[int] | None = None,
        zorder: float = 2,
        label: str | None = None,
    ) -> None:
        points, layers = self._points(x, y), []
        if linestyle:
            layers.append(Layer(_runs(points), _line(color, linewidth, linestyle), zorder))
        if marker:
            shown = points if markevery is None else points[list(markevery)]
            pen = Pen(color, markerfacecolor or color, 1)
            layers.append(Layer([shown[_known(shown)]], pen, zorder, marker, markersize / 2))
        self._add(layers, label)

    def scatter(
        self, x: Any, y: Any, s: Any, c: str, *, alpha: float = 1, linewidths: float = 0
    ) -> None:
        known = _known(points := self._points(x, y))
        radii = np.sqrt(np.broadcast_to(s, len(points)))[known] / 2
        pen = Pen(c if linewidths else None, c, linewidths, alpha=alpha)
        self._add([Layer([points[known]], pen, 1, "o", radii)])

    def vlines(
        self, x: Any, low: Any, high: Any, *, color: str, alpha: float = 1, linewidth: float = 1.3
    ) -> None:
        ends = np.stack([self._points(x, low), self._points(x, high)], axis=1)
        self._add([Layer(_whole(ends), Pen(color, width=linewidth, alpha=alpha), 2)])

    def fill_between(
        self,
        x: Any,
        low: Any,
        high: Any,
        *,
        color: str,
        alpha: float,
        linewidth: float,
        label: str | None = None,
    ) -> None:
        runs = _runs(np.hstack([self._points(x, low), self._points(x, high)]))
        areas = [np.vstack([run[:, :2], run[::-1, 2:]]) for run in runs]
        pen = Pen(color if linewidth else None, color, linewidth, alpha=alpha)
        self._add([Layer(areas, pen, 1)], label)

    def bar(
        self,
        x: Any,
        height: Any,
        width: Any = 0.8,
        bottom: Any = 0,
        *,
        color: str,
        alpha: float = 1,
    ) -> None:
        x, height, width, bottom = (np.asarray(own, float) for own in (x, height, width, bottom))
        corners = [
            self._points(x + side * width / 2, bottom + up * height)
            for side, up in ((-1, 0), (1, 0), (1, 1), (-1, 1))
        ]
        self.y.has_bars = True
        self._add([Layer(_whole(np.stack(corners, axis=1)), Pen(fill=color, alpha=alpha), 1)])

    def axhline(self, y: float, *, color: str, linewidth: float, linestyle: str = "-") -> None:
        self._add(
            [Layer([self._points([-np.inf, np.inf], y)], _line(color, linewidth, linestyle), 2)]
        )

    def axvline(self, x: float, *, color: str, linewidth: float, linestyle: str = "-") -> None:
        self._add(
            [Layer([self._points(x, [-np.inf, np.inf])], _line(color, linewidth, linestyle), 2)]
        )

    def set(self, **settings: Any) -> None:
        for name, value in settings.items():
            getattr(self, f"set_{name}")(value)

    def set_xlabel(self, text: str) -> None:
        self.xlabel = text

    def set_ylabel(self, text: str) -> None:
        self.ylabel = text

    def set_title(self, text: str, loc: str = "center", fontsize: float = 9) -> None:
        self.title, self.title_size = text, fontsize
        self.title_along = {"left": 0, "center": 0.5}[loc]

    def set_xlim(self, ends: tuple[float | None, float | None]) -> None:
        self.x.ends = ends

    def set_ylim(self, ends: tuple[float | None, float | None]) -> None:
        self.y.ends = ends

    def set_xticks(
        self,
        ticks: Iterable[float],
        labels: Iterable[str],
        *,
        fontsize: float,
        rotation: float = 0,
        ha: str = "center",
        rotation_mode: str = "anchor",
    ) -> None:
        assert (ha, rotation_mode) == ("right" if rotation else "center", "anchor")
        self.x.named = list(zip(ticks, labels, strict=True))
        self.x.size, self.x.angle = fontsize, rotation

    def set_yticks(self, ticks: Iterable[float], labels: Iterable[str], *, fontsize: float) -> None:
        self.y.named, self.y.size = list(zip(ticks, labels, strict=True)), fontsize

    def locator_params(self, axis: str, **options: Any) -> None:
        getattr(self, axis).locator |= options

    def tick_params(self, *, labelbottom: bool = False, labelsize: float | None = None) -> None:
        self.labelbottom |= labelbottom
        self.x.size, self.y.size = labelsize or self.x.size, labelsize or self.y.size

    @property
    def dataLim(self) -> SimpleNamespace:
        return SimpleNamespace(y0=self.y.low)

    def get_legend_handles_labels(self) -> tuple[list[list[Layer]], list[str]]:
        return [own for own, _ in self.entries], [label for _, label in self.entries]

    def legend(self, *, loc: str, bbox_to_anchor: tuple[float, float]) -> None:
        assert (loc, bbox_to_anchor) == ("center left", (1, 0.5))
        self.has_legend = True

    def remove(self) -> None:
        self.is_removed = True


def swatch(layers: list[Layer], x: float, y: float, length: float) -> list[Mark]:
    """A legend's sample of them, from (x, y) to the right."""
    box = np.array([(0, -3), (length, -3), (length, 3), (0, 3)]) + np.array([x, y])
    line, middle = np.array([(x, y), (x + length, y)]), np.array([(x + length / 2, y)])
    return [
        replace(own, radius=min(own.radius, 3)).marks([middle])
        if own.marker
        else own.marks([box if own.pen.fill else line])
        for own in layers
    ]


def _line(colour: str, width: float, style: str) -> Pen:
    return Pen(colour, width=width, dashes=tuple(width * own for own in _DASHES[style]))


def _known(points: Floats) -> Any:
    return np.isfinite(points).all(axis=1)


def _runs(points: Floats) -> list[Floats]:
    """The stretches between the gaps."""
    pieces = np.split(points, np.flatnonzero(~_known(points)))
    return [run for own in pieces if len(run := own[_known(own)]) > 1]


def _whole(shapes: Floats) -> list[Floats]:
    return list(shapes[np.isfinite(shapes).all(axis=(1, 2))])
