"""Figures of the selection of trips."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures.drawing import BLUE, GREY, ORANGE, Timeline, label, legend


def species_figure(table: pd.DataFrame, column: str, threshold: float, figure: Any) -> None:
    axes, y = figure.subplots(), np.arange(len(table))
    if column == "statistic":
        axes.barh(y, table[column], color=np.where(table["selected"], BLUE, GREY))
        axes.axvline(threshold, color=ORANGE, linestyle="--")
        axes.set_xlabel(f"Association statistic (the line is the threshold, {threshold:g})")
    else:
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.errorbar(table[column], y, xerr=2 * table["se"], fmt="o", color=BLUE)
        axes.set_xlabel("Coefficient (log odds), with two standard errors")
    axes.set_yticks(y, [label(name) for name in table["species"]], fontsize=8)
    axes.set_ylim(len(table) - 0.4, -0.6)


def cutoff_figure(curve: pd.DataFrame, cutoff: float, figure: Any) -> None:
    axes = figure.subplots()
    lines = (
        ("misclassified", "All misclassified", "black", "-"),
        ("kept_zero", "Kept, without the target", BLUE, "--"),
        ("dropped_positive", "Dropped, with the target", ORANGE, "-."),
    )
    for column, name, colour, style in lines:
        axes.step(
            curve["cutoff"], curve[column], where="pre", color=colour, linestyle=style, label=name
        )
    axes.axvline(cutoff, color=GREY, linestyle=":")
    axes.set(xlabel="Cut-off (probability)", ylabel="Trips", xlim=(0, 1), ylim=(0, None))
    legend(figure, axes)


def kept_figure(table: pd.DataFrame, figure: Any) -> None:
    table = table.astype({"year": int}) if table["year"].dtype.kind == "f" else table
    axes, years = figure.subplots(), Timeline(table["year"])
    years.line(axes, table, "prop_kept", label="Kept")
    years.line(
        axes,
        table.assign(share=table["n_positive"] / table["n"]),
        "share",
        1,
        linestyle="--",
        label="With the target",
    )
    years.finish(axes, "Share of trips", from_zero=True)
    axes.set_xlabel("Year")
    legend(figure, axes)
