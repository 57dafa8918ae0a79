"""Where the data are thin or doubtful, year by year: the trips of each level, and the audit."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import BLUE, ORANGE
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    legend,
    log_axis,
    panels,
)

COLUMNS = 2
_WIDE_RANGE = 20  # past which a change of unit would flatten the years on one side of it


def row_heights(terms: list[pd.DataFrame]) -> list[float]:
    """In inches, with a line for each level."""
    levels = [term["level"].nunique() for term in terms]
    return [0.3 + 0.125 * max(levels[i : i + COLUMNS]) for i in range(0, len(terms), COLUMNS)]


def gaps_figure(terms: list[pd.DataFrame], figure: Any) -> None:
    years, heights = Timeline(pd.concat([term["year"] for term in terms])), row_heights(terms)
    columns = min(len(terms), COLUMNS)
    every = list(figure.subplots(len(heights), columns, squeeze=False, height_ratios=heights).flat)
    widest = min(9, 400 / columns / len(years.x))  # of a circle, in points
    for axes, term in zip(every, terms, strict=False):
        _panel(axes, term, years, widest)
    for spare in every[len(terms) :]:
        spare.remove()
    figure.supxlabel("Year", fontsize=9)
    legend(figure, every[0])


def _panel(axes: Any, table: pd.DataFrame, years: Timeline, widest: float) -> None:
    rows, levels = pd.factorize(table["level"])
    trips, positive = np.zeros((2, len(levels), len(years.x)))
    cells = rows, years.at(table["year"]) - years.x[0]
    trips[cells], positive[cells] = table["n"], table["n_positive"]
    y, x = np.nonzero(positive)
    areas = np.maximum(widest**2 * trips[y, x] / trips.max(), 1)
    axes.scatter(years.x[x], y, areas, BLUE, linewidths=0)
    for shown, marker, colour, name in (
        (np.zeros_like(trips), "o", BLUE, "Trips (larger is more)"),  # for the legend alone
        ((trips > 0) & (positive == 0), "o", ORANGE, "Trips, but none positive"),
        ((trips == 0) & trips.any(axis=0), "x", ORANGE, "No trips"),
    ):
        y, x = np.nonzero(shown)
        style = {"color": colour, "markerfacecolor": BLUE if colour == BLUE else "white"}
        size = min(widest * 0.6, 4)
        axes.plot(years.x[x], y, linestyle="", marker=marker, markersize=size, label=name, **style)
    axes.set_yticks(range(len(levels)), [label(level, 40) for level in levels], fontsize=7)
    axes.set_ylim((len(levels) - 0.4, -0.6))
    axes.set_title(label(table["term"].iloc[0], 40), loc="left")
    years.finish(axes, ticks=5)


def findings_figure(findings: list[tuple[str, pd.DataFrame]], figure: Any) -> None:
    for axes, (title, points) in zip(panels(figure, len(findings), COLUMNS), findings, strict=True):
        years, values = Timeline(points["year"]), points["value"]
        years.line(axes, points, "value")
        marked = points[points["marked"]]
        axes.plot(years.at(marked["year"]), marked["value"], "s", color=ORANGE, markersize=6)
        measure = label(points["measure"].iloc[0].replace("`", ""), 50)
        axes.set_title(f"{title}\n{measure}", loc="left")
        on_logs = values.min() > 0 and values.max() > _WIDE_RANGE * values.min()
        if on_logs:
            log_axis(axes, "y")
        else:
            axes.set_ylim(-0.06 * values.max(), 1.1 * values.max() or 1)
        years.finish(axes, ticks=6)
