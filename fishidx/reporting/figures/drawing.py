"""The look that all figures share, and their rendering."""

import io
import logging
import math
import threading
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.text import shorten
from fishidx.reporting.content import Plot
from fishidx.reporting.figures import BLUE, style_of
from fishidx.reporting.years import parts_of, year_positions

WIDTH, DPI = 7.2, 200
# With no metadata, so that the bytes depend on the figure alone. zlib's level 3 takes a third less
# time than its default, for a tenth more bytes.
_SAVING: dict[str, dict[str, Any]] = {
    "png": {"metadata": {"Software": None}, "pil_kwargs": {"compress_level": 3}},
    "svg": {"metadata": dict.fromkeys(["Date", "Creator", "Type", "Format"])},
}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "text.parse_math": False,  # a `$` in a name is a dollar
    "svg.hashsalt": "fishidx",
}
_lock = threading.Lock()  # the threads of a cluster's worker share Matplotlib's settings


def render(plot: Plot, formats: Sequence[str] = ("png", "svg")) -> dict[str, bytes]:
    """The figure's file in each format, by its name."""
    logging.getLogger("matplotlib").setLevel(logging.ERROR)  # cron would mail its cache notices
    from matplotlib import style
    from matplotlib.figure import Figure

    files = {}
    with _lock, warnings.catch_warnings(), style.context(["default", _STYLE]):
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph, or a crowded layout
        figure: Any = Figure((WIDTH, plot.height), DPI, layout="constrained")
        plot.draw(figure)
        # Laid out once, or each format would be drawn twice.
        figure.get_layout_engine().execute(figure)
        figure.set_layout_engine(None)
        for kind in formats:
            figure.savefig(file := io.BytesIO(), format=kind, dpi=DPI, **_SAVING[kind])
            files[f"{plot.name}.{kind}"] = file.getvalue()
    return files


def label(text: object, most: int = 32) -> str:
    """Users' text, short, and without what XML forbids or a legend would hide."""
    return shorten("".join(c for c in str(text) if c.isprintable()).lstrip("_"), most)


def panels(figure: Any, n: int, columns: int, **shared: Any) -> list[Any]:
    columns = min(n, columns)
    axes = list(figure.subplots(math.ceil(n / columns), columns, squeeze=False, **shared).flat)
    for position, spare in enumerate(axes[n:], start=n):
        spare.remove()
        axes[position - columns].tick_params(labelbottom=True)
    return axes[:n]


def panels_height(n: int, columns: int, each: float = 2.0) -> float:
    return min(0.6 + each * math.ceil(n / columns), 9.3)


class Timeline:
    """The x axis of years. A year that was not sampled is a gap."""

    def __init__(self, years: Iterable[object]) -> None:
        years = list(years)
        self.position, self.numbered = year_positions(years)
        self.parts = 0  # of a year, where those are the steps
        if not self.numbered and (steps := parts_of(years)):
            self.position = {label: step.rank for label, step in steps.items()}
            self.parts = next(iter(steps.values())).parts
        self.x = np.arange(min(self.position.values()), max(self.position.values()) + 1)

    def at(self, years: Iterable[object]) -> np.ndarray:
        return np.array([self.position[str(year)] for year in years], dtype=int)

    def series(self, table: pd.DataFrame, column: str) -> np.ndarray:
        values = np.full(len(self.x), np.nan)
        values[self.at(table["year"]) - self.x[0]] = table[column].to_numpy(float)
        return values

    def line(
        self, axes: Any, table: pd.DataFrame, column: str, style: int = 0, **options: Any
    ) -> None:
        axes.plot(self.x, self.series(table, column), **style_of(style) | options)

    def band(self, axes: Any, table: pd.DataFrame, lower: str, upper: str, **options: Any) -> None:
        """Shaded between neighbouring years, with a bar for each so that a lone year shows too."""
        low, high = self.series(table, lower), self.series(table, upper)
        colour = options.pop("color", BLUE)
        axes.fill_between(self.x, low, high, color=colour, alpha=0.15, linewidth=0, **options)
        axes.vlines(self.x, low, high, color=colour, alpha=0.45, linewidth=1)

    def finish(
        self, axes: Any, y_label: str = "", from_zero: bool = False, ticks: int = 10
    ) -> None:
        if self.numbered:
            axes.locator_params("x", nbins=ticks, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
        elif self.parts and len(starts := self.x[self.x % self.parts == 0]) > 1:
            starts = starts[:: math.ceil(len(starts) / ticks)]
            years = [str(start // self.parts) for start in starts]
            axes.set_xticks(starts - 0.5, years, fontsize=9)
        elif self.parts:
            axes.set_xticks(list(self.position.values()), list(self.position), fontsize=7)
        else:
            name_ticks(axes, list(self.position))
        axes.set(xlim=(self.x[0] - 0.5, self.x[-1] + 0.5), ylabel=y_label)
        if from_zero:
            axes.set_ylim((min(0, axes.dataLim.y0), None))


def name_ticks(axes: Any, names: Sequence[object], most: int = 14) -> None:
    shown = range(0, len(names), math.ceil(len(names) / most))
    texts = [label(names[i], 40) for i in shown]
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axes.set_xticks(shown, texts, fontsize=7, **(slanted if sum(map(len, texts)) > 22 else {}))


def log_axis(axes: Any, which: str) -> None:
    """With plain numbers, since the usual labels are mathematical text."""
    from matplotlib.ticker import FuncFormatter, Locator, NullFormatter

    class RoundNumbers(Locator):
        def __call__(self) -> list[float]:  # when it is drawn, since the limits may yet change
            return log_ticks(*sorted(axis.get_view_interval()))

    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(RoundNumbers())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def log_ticks(low: float, high: float) -> list[float]:
    """The roundest numbers of which at least three lie between the limits."""
    from matplotlib.ticker import MaxNLocator

    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    steps = [(1.0,)] if high / low >= 200 else []
    for multiples in (*steps, (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = [step * 10.0**power for power in powers for step in multiples]
        if len(ticks := [tick for tick in ticks if low <= tick <= high]) >= 3:
            return ticks[:: math.ceil(len(ticks) / 8)]
    even = MaxNLocator(4, steps=[1, 2, 5, 10], min_n_ticks=3).tick_values(low, high)
    return [tick for tick in even if low <= tick <= high]


def legend(figure: Any, axes: Any, columns: int = 4) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
