"""Figures of the index and of the data behind it."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import BLUE, COLOURS, GREY, ORANGE, style_of
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    legend,
    name_ticks,
    panels,
)

SCALED = "Relative abundance (mean = 1)"
_OBSERVED: dict[str, Any] = {"color": GREY, "linestyle": "--", "markerfacecolor": "white"}
_CELLS = {"cmap": "viridis", "aspect": "auto", "interpolation": "nearest"}


def index_figure(index: pd.DataFrame, level: str, figure: Any) -> None:
    axes, years = figure.subplots(), Timeline(index["year"])
    if "cv_total" in index:
        unit = index["scaled"] / index["index"]
        wider = index.assign(low=index["lower_total"] * unit, high=index["upper_total"] * unit)
        wider = wider[wider["cv_calibration"] > 0]
        years.band(axes, wider, "low", "high", color=ORANGE, label="With calibration")
    if "canonical_cv" in index:
        years.band(axes, index, "scaled_lower", "scaled_upper", color=GREY, label="Full interval")
        years.band(axes, index, "canonical_lower", "canonical_upper", label="Canonical interval")
    else:
        years.band(axes, index, "scaled_lower", "scaled_upper", label=f"{level} interval")
    years.line(axes, index, "scaled", label="Index", zorder=3)
    years.line(axes, index, "nominal_scaled", 1, label="Nominal rate", **_OBSERVED)
    years.finish(axes, SCALED, from_zero=True)
    axes.set_xlabel("Year")
    legend(figure, axes, 5)


def parts_figure(index: pd.DataFrame, unit: str, figure: Any) -> None:
    years = Timeline(index["year"])
    share = index["prop_positive"].where(index["prop_positive"] > 0)
    index = index.assign(observed=index["nominal"] / share)
    names = (
        ("presence", "prop_positive", "Proportion positive"),
        ("positive", "observed", f"Positive catch rate\n({unit})"),
    )
    for axes, (part, observed, name) in zip(panels(figure, 2, 2), names, strict=True):
        se = index[f"{part}_se"]
        bounds = index.assign(low=index[part] - se, high=index[part] + se)
        years.band(axes, bounds, "low", "high", label="One standard error")
        years.line(axes, index, part, label="Estimated")
        years.line(axes, index, observed, 1, label="Observed", **_OBSERVED)
        years.finish(axes, name, from_zero=True, ticks=5)
        axes.set_xlabel("Year")
    legend(figure, axes)


def series_figure(table: pd.DataFrame, by: str, figure: Any) -> None:
    """Several indices on one scale, the first in front."""
    axes, years = figure.subplots(), Timeline(table["year"])
    for i, (name, rows) in enumerate(table.groupby(by, sort=False)):
        style = {"linewidth": 2, "zorder": 3} if i == 0 else {"linewidth": 1.1, "zorder": 2}
        dashes = "-" if i < len(COLOURS) else ":"
        years.line(axes, rows, "scaled", i, label=label(name, 40), linestyle=dashes, **style)
    years.finish(axes, SCALED, from_zero=True)
    axes.set_xlabel("Year")
    legend(figure, axes, 3)


def ranking_figure(ranking: pd.DataFrame, scaled: pd.DataFrame, figure: Any) -> None:
    """`scaled` has a column for each alternative."""
    (left, right), years = figure.subplots(1, 2, width_ratios=[1, 2]), Timeline(scaled["year"])
    for i, row in enumerate(ranking.to_dict("records")):
        left.errorbar(row["difference"], i, xerr=2 * row["difference_se"], **style_of(i))
        years.line(right, scaled, row["alternative"], i, zorder=3 - (i > 0))
    left.axvline(0, color=GREY, linewidth=0.8)
    left.set_yticks(range(len(ranking)), [label(name, 24) for name in ranking["alternative"]])
    left.set(ylim=(len(ranking) - 0.5, -0.5), xlabel="Log density, less the best")
    years.finish(right, SCALED, from_zero=True, ticks=6)
    right.set_xlabel("Year")


def revision_figure(table: pd.DataFrame, limit: float, figure: Any) -> None:
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    years = Timeline(table["year"])
    years.line(top, table, "current", label="This run")
    years.line(top, table, "previous", 1, linestyle="--", label="Earlier")
    years.finish(top, "Relative abundance\n(mean of shared years = 1)", from_zero=True)
    change = years.series(table, "revision_pct")
    for rows, colour in ((np.abs(change) <= limit, BLUE), (np.abs(change) > limit, ORANGE)):
        bottom.bar(years.x[rows], change[rows], color=colour)
    for level, style in ((0, "-"), (limit, ":"), (-limit, ":")):
        bottom.axhline(level, color=GREY, linewidth=0.8, linestyle=style)
    years.finish(bottom, "Revision (%)")
    bottom.set_xlabel("Year")
    legend(figure, top)


def bridge_figure(table: pd.DataFrame, figure: Any) -> None:
    """A row for each change: the index before and after it, and the difference."""
    steps, years = [rows for _, rows in table.groupby("step")], Timeline(table["year"])
    every = figure.subplots(len(steps) - 1, 2, sharex=True, sharey="col", squeeze=False)
    for (left, right), before, after in zip(every, steps, steps[1:], strict=False):
        years.line(left, before, "scaled", label="Before", markersize=3, **_OBSERVED)
        years.line(left, after, "scaled", label="After", markersize=3)
        names = (label(rows["run"].iloc[0], 28) for rows in (before, after))
        left.set_title(" to ".join(names), loc="left")
        right.bar(years.x, years.series(after, "change_pct"), color=ORANGE)
        right.axhline(0, color=GREY, linewidth=0.8)
        years.finish(left, ticks=5)
        years.finish(right, "Change (%)", ticks=5)
    every[0, 0].set_ylim((0, None))
    figure.supylabel("Relative abundance", fontsize=9)
    figure.supxlabel("Year", fontsize=9)
    legend(figure, every[0, 0])


def overview_figure(index: pd.DataFrame, figure: Any) -> None:
    """All the indices of a batch. `index` has a `group` column."""
    from matplotlib.colors import LogNorm

    axes, years = figure.subplots(), Timeline(index["year"])
    groups = {
        name: years.series(rows, "scaled") for name, rows in index.groupby("group", sort=False)
    }
    extent = (years.x[0] - 0.5, years.x[-1] + 0.5, len(groups) - 0.5, -0.5)
    image = axes.imshow(list(groups.values()), norm=LogNorm(0.25, 4), extent=extent, **_CELLS)
    shown = range(0, len(groups), len(groups) // 70 + 1)
    axes.set_yticks(shown, [label(list(groups)[i]) for i in shown], fontsize=7)
    years.finish(axes)
    axes.set_xlabel("Year")
    ticks = [0.25, 0.5, 1, 2, 4]
    figure.colorbar(image, label=SCALED, extend="both", ticks=ticks, format="%g").minorticks_off()


def covariate_figure(table: pd.DataFrame, unit: str, figure: Any) -> None:
    terms = list(table.groupby("term", sort=False))
    for axes, (term, rows) in zip(panels(figure, len(terms), 3), terms, strict=True):
        if rows["value"].notna().all():
            axes.plot(rows["value"], rows["nominal"], color=BLUE, marker="o")
        else:
            axes.bar(range(len(rows)), rows["nominal"], color=BLUE)
            name_ticks(axes, rows["level"].tolist())
        axes.set(xlabel=label(term), ylim=(0, None))
    figure.supylabel(f"Nominal rate ({unit})", fontsize=9)


def length_figure(table: pd.DataFrame, unit: str, figure: Any) -> None:
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[1, 2])
    years = Timeline(table["year"])
    width = float((table["upper"] - table["lower"]).iloc[0])
    total = table.groupby("lower")["n"].sum()
    left.barh(total.index, total, width, align="edge", color=BLUE, edgecolor="white")
    left.set(xlabel="Fish, all years", ylabel=f"Length ({unit})" if unit else "Length")
    areas = 140 * table["n"] / table["n"].max()
    right.scatter(years.at(table["year"]), table["lower"] + width / 2, areas, BLUE, alpha=0.6)
    years.finish(right, ticks=8)
    right.set_xlabel(f"Year (largest circle: {table['n'].max():g} fish)")


def map_figure(table: pd.DataFrame, column: str, name: str, cell: float, figure: Any) -> None:
    years = list(table.groupby("year"))
    corner = table[["longitude", "latitude"]].min()
    east, north = (np.rint((table[key] - corner[key]) / cell).astype(int) for key in corner.index)
    west, south = corner
    extent = (west, west + cell * (east.max() + 1), south, south + cell * (north.max() + 1))
    most = table[column].max() or 1
    every = panels(figure, len(years), 4 if len(years) <= 20 else 6, sharex=True, sharey=True)
    for axes, (year, rows) in zip(every, years, strict=True):
        values = np.full((north.max() + 1, east.max() + 1), np.nan)
        values[north[rows.index], east[rows.index]] = rows[column]
        image = axes.imshow(values, vmin=0, vmax=most, origin="lower", extent=extent, **_CELLS)
        axes.set_title(label(year))
        axes.tick_params(labelsize=7)
    figure.supxlabel("Longitude (degrees)", fontsize=9)
    figure.supylabel("Latitude (degrees)", fontsize=9)
    figure.colorbar(image, ax=every, label=name, shrink=0.6)


def catch_size_figure(table: pd.DataFrame, catch_unit: str, rate_unit: str, figure: Any) -> None:
    names = {"catch": f"Catch ({catch_unit})", "log_rate": f"Natural log of {rate_unit}"}
    for axes, (quantity, name) in zip(panels(figure, 2, 2), names.items(), strict=True):
        rows = table[table["quantity"] == quantity]
        width, is_open = (rows["upper"] - rows["lower"]).iloc[0], np.isinf(rows["upper"])
        for bins, colour in ((rows[~is_open], BLUE), (rows[is_open], GREY)):
            if len(bins):
                axes.bar(bins["lower"] + width / 2, bins["n"], 0.92 * width, color=colour)
        axes.set(xlabel=name, ylabel="Positive trips")
