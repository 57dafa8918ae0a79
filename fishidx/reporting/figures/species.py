"""Figures of the selection of trips, and of targeting."""

import textwrap
from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import BLUE, COLOURS, GREY, ORANGE
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    legend,
    panels,
)

PANELS_ACROSS = 4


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
        axes.step(curve["cutoff"], curve[column], style, where="pre", color=colour, label=name)
    axes.axvline(cutoff, color=GREY, linestyle=":")
    axes.set(xlabel="Cut-off (probability)", ylabel="Trips", xlim=(0, 1), ylim=(0, None))
    legend(figure, axes)


def kept_figure(table: pd.DataFrame, figure: Any) -> None:
    table = table.astype({"year": int}) if table["year"].dtype.kind == "f" else table
    axes, years = figure.subplots(), Timeline(table["year"])
    years.line(axes, table, "prop_kept", label="Kept")
    table = table.assign(share=table["n_positive"] / table["n"])
    years.line(axes, table, "share", 1, linestyle="--", label="With the target")
    years.finish(axes, "Share of trips", from_zero=True)
    axes.set_xlabel("Year")
    legend(figure, axes)


def species_panels(table: pd.DataFrame, panel: str, column: str, axis: str, figure: Any) -> None:
    """A panel for each cluster or component, with a bar for each species."""
    species, groups = table["species"].unique(), table.groupby(panel, sort=False)
    every = panels(figure, len(groups), PANELS_ACROSS, sharex=True, sharey=True)
    for number, (axes, (name, rows)) in enumerate(zip(every, groups, strict=True)):
        values = rows.set_index("species")[column].reindex(species)
        axes.barh(range(len(species)), values, color=COLOURS[number % len(COLOURS)])
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_title(textwrap.fill(label(name, 66), 22), fontsize=8)
    every[0].set_yticks(range(len(species)), [label(name) for name in species])
    every[0].set_ylim(len(species) - 0.4, -0.6)
    figure.supxlabel(axis, fontsize=9)


def yearly_figure(table: pd.DataFrame, line: str, column: str, axis: str, figure: Any) -> None:
    """A line for each cluster or component."""
    axes, years = figure.subplots(), Timeline(table["year"])
    for number, (name, rows) in enumerate(table.groupby(line, sort=False)):
        style = ("-", "--", ":")[number // len(COLOURS) % 3]
        years.line(axes, rows, column, number, label=label(name, 50), linestyle=style)
    years.finish(axes, axis, from_zero=not (table[column] < 0).any())
    axes.set_xlabel("Year")
    legend(figure, axes, 2)


def explained_figure(table: pd.DataFrame, noun: str, figure: Any) -> None:
    axes, chosen = figure.subplots(), table[table["chosen"].astype(bool)]
    axes.plot(table["number"], table["explained_pct"], "o-", color=BLUE)
    axes.plot(chosen["number"], chosen["explained_pct"], "o", color=ORANGE, markersize=8)
    axes.set(xlabel=f"Number of {noun}", ylabel="Variance explained (%)", ylim=(0, 102))
    axes.xaxis.get_major_locator().set_params(integer=True)
