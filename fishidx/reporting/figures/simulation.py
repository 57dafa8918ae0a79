"""Figures of a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import COLOURS, GREY, style_of
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    legend,
    log_ticks,
    panels,
)

# Each measure's name, and the value that a perfect estimator would have.
MEASURES = {
    "estimable": ("Probability of an estimate", 1),
    "relative_bias": ("Relative bias", 0),
    "cv": ("CV", 0),
    "relative_variance_bias": ("Relative bias of the variance", 0),
    "coverage": ("Coverage of the interval", 0.95),
}
_AXIS_NAMES = {"mean": "The old vessel's mean catch (fish per tow)"}


def _style(i: int, name: str) -> dict[str, Any]:
    return style_of(i) | {"markersize": 3.5, "markerfacecolor": "none", "label": name}


def grid_figure(table: pd.DataFrame, measure: str, varying: list[str], figure: Any) -> None:
    x, *facets = varying
    cells = list(table.groupby(facets)) if facets else [((), table)]
    across = table[facets[1]].nunique() if len(facets) > 1 else 1
    name, ideal = MEASURES[measure]
    ticks = log_ticks(table[x].min(), table[x].max())
    ticks = ticks[:: 1 + (across > 3 and len(ticks) > 4)]
    symbols = ["S" if facet == "stations" else facet for facet in facets]
    every = panels(figure, len(cells), across, sharex=True, sharey="row")
    for axes, (values, cell) in zip(every, cells, strict=True):
        axes.axhline(ideal, color=GREY, linewidth=0.7)
        estimators = cell.sort_values(x, kind="stable").groupby("estimator", sort=False)
        for i, (estimator, rows) in enumerate(estimators):
            axes.plot(np.log10(rows[x]), rows[measure], linewidth=0.9, **_style(i, estimator))
        axes.set_xticks(np.log10(ticks), [f"{tick:g}" for tick in ticks], fontsize=6.5)
        settings = [f"{symbol} = {value:g}" for symbol, value in zip(symbols, values, strict=True)]
        axes.set_title(", ".join(settings), fontsize=7)
        axes.tick_params(labelsize=6.5)
    figure.supxlabel(_AXIS_NAMES.get(x, x), fontsize=9)
    figure.supylabel(name, fontsize=9)
    legend(figure, axes, 6)


def scenario_figure(table: pd.DataFrame, figure: Any) -> None:
    names = pd.Index(table["scenario"].unique())
    every = panels(figure, 3, 3, sharey=True)
    for axes, measure in zip(every, ("relative_bias", "cv", "coverage"), strict=True):
        axes.axvline(MEASURES[measure][1], color=GREY, linewidth=0.7)
        for i, (estimator, rows) in enumerate(table.groupby("estimator", sort=False)):
            y = names.get_indexer(rows["scenario"]) + 0.1 * (i - 2)
            axes.plot(rows[measure], y, linestyle="", **_style(i, estimator))
        axes.set_xlabel(MEASURES[measure][0])
    every[0].set_yticks(np.arange(len(names)), [label(name) for name in names], fontsize=7.5)
    every[0].invert_yaxis()
    legend(figure, axes, 6)


def year_figure(table: pd.DataFrame, figure: Any) -> None:
    years = Timeline(table["year"])
    for axes, measure in zip(panels(figure, 2, 2), ("relative_bias", "coverage"), strict=True):
        axes.axhline(MEASURES[measure][1], color=GREY, linewidth=0.8)
        for i, (quantity, rows) in enumerate(table.groupby("quantity")):
            margin = 2 * rows[f"{measure}_mcse"]
            bounds = rows.assign(low=rows[measure] - margin, high=rows[measure] + margin)
            years.band(axes, bounds, "low", "high", color=COLOURS[i])
            years.line(axes, rows, measure, i, label=quantity)
        years.finish(axes, MEASURES[measure][0], ticks=5)
        axes.set_xlabel("Year")
    legend(figure, axes)
