"""Figures of the checks of assumptions."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Z_95
from fishidx.reporting.figures import BLUE, GREY, ORANGE
from fishidx.reporting.figures.drawing import Timeline, label, legend, panels
from fishidx.reporting.figures.index import SCALED

_QUANTITIES = {
    "scaled": SCALED,
    "cv": "CV",
    "residual_sd": "SD of the log catch rate",
    "share_at_limit": "Share of positive trips at the limit",
}


def check_figure(series: pd.DataFrame, name: str, figure: Any) -> None:
    """A panel for each quantity. `name` is that of what the check found."""
    quantities, years = list(series.groupby("quantity", sort=False)), Timeline(series["year"])
    for axes, (quantity, rows) in zip(panels(figure, len(quantities), 2), quantities, strict=True):
        years.line(axes, rows, "assumed", label="As fitted")
        years.line(axes, rows, "found", 1, label=name, linestyle="--")
        years.finish(axes, _QUANTITIES[quantity], from_zero=True, ticks=10 // len(quantities))
        axes.set_xlabel("Year")
    legend(figure, axes)


def implied_trends_figure(table: pd.DataFrame, figure: Any) -> None:
    levels, years = list(table.groupby("level", sort=False)), Timeline(table["year"])
    index = table.drop_duplicates("year")
    every = panels(figure, len(levels), 2 if len(levels) == 4 else 3, sharex=True, sharey=True)
    for axes, (level, rows) in zip(every, levels, strict=True):
        years.band(axes, rows, "lower", "upper", color=ORANGE)
        years.line(axes, index, "scaled", label="Index", markersize=2.5)
        years.line(axes, rows, "implied", 1, label="Implied by the residuals", markersize=2.5)
        axes.set_title(f"{label(level)} ({rows['n'].sum():,} trips)", loc="left")
        years.finish(axes, ticks=4)
    # One thin year must not flatten all the others.
    every[0].set_ylim(0, 1.3 * max(table["implied"].quantile(0.98), index["scaled"].max()))
    figure.supylabel(SCALED, fontsize=9)
    figure.supxlabel("Year", fontsize=9)
    legend(figure, every[0])


def split_half_figure(table: pd.DataFrame, figure: Any) -> None:
    (left, right), years = figure.subplots(1, 2), Timeline(table["year"])
    normal = special.ndtri((np.arange(len(table)) + 0.5) / len(table))
    left.plot(normal, normal, color=GREY, linewidth=0.8)
    right.axhline(95, color=GREY, linewidth=0.8)
    for i, (kind, colour) in enumerate((("model", BLUE), ("robust", ORANGE))):
        z, name = table["log_ratio"] / table[f"se_{kind}"], f"{kind.capitalize()} errors"
        left.plot(normal, np.sort(z), color=colour, marker="o", markersize=2, linestyle="")
        held = (100 * (z.abs() < Z_95).groupby(table["year"]).mean()).reset_index(name="held")
        years.line(right, held, "held", i, label=name)
    left.set(xlabel="Normal quantile", ylabel="Difference over its standard error")
    years.finish(right, "Splits within the 95% interval (%)", ticks=5)
    right.set(xlabel="Year", ylim=(0, 103))
    legend(figure, right)
