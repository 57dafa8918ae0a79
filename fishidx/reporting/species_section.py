"""The section, and the figures, of the selection of trips."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.blocks import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.checklist import Check
from fishidx.reporting.drawing import BLUE, GREY, ORANGE, Timeline, label, legend
from fishidx.reporting.groups import Group
from fishidx.reporting.methods import species_methods
from fishidx.spec.species import SelectSpecies

_MOST_SPECIES = 50


def species_section(group: Group, settings: SelectSpecies, checks: list[Check]) -> Section:
    tables, tag = group.tables, group.tag
    column = "statistic" if settings.method == "association" else "coefficient"
    judged = tables["species"].dropna(subset=column)
    shown = judged.loc[judged.index.isin(judged[column].abs().nlargest(_MOST_SPECIES).index)]
    blocks: list[Block] = [Paragraph(species_methods(settings)), Checks(checks)]
    if len(shown):
        caption = f"The {column} of each species" + (
            f", for the {len(shown)} largest of {len(judged)}." if len(shown) < len(judged) else "."
        )
        blocks.append(
            plot(
                f"species{tag}",
                caption,
                _species_figure,
                shown,
                column,
                settings.threshold,
                height=1.2 + 0.15 * len(shown),
            )
        )
    if "cutoffs" in tables:
        cutoff = tables["classification"]["cutoff"].iloc[0]
        blocks.append(
            plot(
                f"cutoff{tag}",
                f"Misclassified trips against the cut-off, which is {cutoff:.3f}.",
                _cutoff_figure,
                tables["cutoffs"],
                cutoff,
            )
        )
    blocks.append(
        plot(
            f"kept{tag}",
            "The share of each year's trips that is kept.",
            _kept_figure,
            tables["trips_by_year"].dropna(subset="year"),
            height=2.8,
        )
    )
    blocks += grid(
        "Trips kept and dropped, against their catch of the target.", tables["classification"]
    )
    blocks += grid(
        "The species.", tables["species"][tables["species"]["status"] != "too_few_trips"]
    )
    return Section("Selection of trips" + (f": {group.name}" if group.keys else ""), blocks)


def _species_figure(table: pd.DataFrame, column: str, threshold: float, figure: Any) -> None:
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


def _cutoff_figure(curve: pd.DataFrame, cutoff: float, figure: Any) -> None:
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


def _kept_figure(table: pd.DataFrame, figure: Any) -> None:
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
