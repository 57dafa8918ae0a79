"""Figures of a calibration."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import BAND, BLUE, COLOURS, GREY, MARKERS, ORANGE
from fishidx.reporting.figures.drawing import (
    label,
    legend,
    log_axis,
    panels,
)

_STYLES = {
    "ok": (BLUE, "o"),
    "caution": (ORANGE, "s"),
    "pooled": (COLOURS[2], "D"),
    "not recommended": (GREY, "x"),
}
_GROUP_COLOURS = (BLUE, *COLOURS[2:])  # orange is the binomial model's
_MOST_STATIONS = 100
_DOTS = {"markersize": 2.2, "markeredgewidth": 0, "alpha": 0.7, "rasterized": True}


def factor_figure(table: pd.DataFrame, z: float, ratio: str, figure: Any) -> None:
    axes, table = figure.subplots(), table.reset_index(drop=True)
    axes.axvline(1, color=GREY, linewidth=0.8)
    for status, rows in table.groupby("status"):
        colour, marker = _STYLES[status]
        margin = np.exp(z * rows["se"] / rows["rho"])
        axes.hlines(rows.index, rows["rho"] / margin, rows["rho"] * margin, color=colour)
        axes.plot(rows["rho"], rows.index, marker, color=colour, label=status)
    log_axis(axes, "x")
    axes.set_yticks(table.index, table["name"], fontsize=7.5)
    axes.set(xlabel=f"rho ({label(ratio, 60)})", ylim=(len(table) - 0.4, -0.6))
    legend(figure, axes)


def share_figure(table: pd.DataFrame, figure: Any) -> None:
    from scipy.stats import binom

    species, groups = list(table.groupby("species", sort=False)), sorted(set(table["group"]))
    if len(groups) > len(_GROUP_COLOURS):
        species, groups = [(name, rows.assign(group="all")) for name, rows in species], ["all"]
    every = panels(figure, len(species), 3, sharey=True)
    for axes, (name, rows) in zip(every, species, strict=True):
        total = np.unique(np.geomspace(1, max(rows["total"].max(), 2), 80).round())
        share = rows["expected"].median()
        low, high = (binom.ppf(q, total, share) / total for q in (0.025, 0.975))
        axes.fill_between(total, low, high, color=ORANGE, alpha=0.25, linewidth=0)
        axes.axhline(0.5, color=GREY, linewidth=0.8, label="Equal counts")
        axes.axhline(share, color=ORANGE, linewidth=1, label="Binomial")
        if len(other := rows["expected_beta_binomial"].dropna()):
            axes.axhline(other.median(), color="black", lw=1, ls="--", label="Beta-binomial")
        for group, colour, marker in zip(groups, _GROUP_COLOURS, MARKERS, strict=False):
            points = rows[rows["group"] == group]
            named = label(group) if len(groups) > 1 else None
            axes.plot(points["total"], points["share"], marker, color=colour, label=named, **_DOTS)
        log_axis(axes, "x")
        axes.set_title(label(name))
    figure.supxlabel("Total catch at the station (fish)", fontsize=9)
    figure.supylabel("The new vessel's share", fontsize=9)
    legend(figure, figure.axes[0], 6)


def length_figure(
    table: pd.DataFrame, stations: pd.DataFrame | None, unit: str, ratio: str, figure: Any
) -> None:
    species = list(table.groupby("species", sort=False))
    for axes, (name, rows) in zip(panels(figure, len(species), 2), species, strict=True):
        seen, fish = rows[rows["observed"] > 0], rows["old_count"] + rows["new_count"]
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.fill_between(rows["length"], rows["lower"], rows["upper"], **BAND)
        axes.plot(rows["length"], rows["rho"], color=BLUE)
        areas = 3 + 50 * fish[seen.index] / fish.max()
        axes.scatter(seen["length"], seen["observed"], areas, "none", edgecolors="black", lw=0.6)
        log_axis(axes, "y")
        if stations is not None:
            _station_curves(axes, stations[stations["species"] == name])
        axes.set(title=label(name), xlabel=f"Length ({unit})" if unit else "Length")
    figure.supylabel(f"rho ({label(ratio, 40)})", fontsize=9)


def _station_curves(axes: Any, table: pd.DataFrame) -> None:
    """Those of the stations with the most lengths. They do not widen the axis."""
    limits = axes.get_ylim()
    shown = table["station"].value_counts().index[:_MOST_STATIONS]
    for _, rows in table[table["station"].isin(shown)].groupby("station"):
        axes.plot(rows["length"], rows["rho"], color=GREY, linewidth=0.5, alpha=0.6, zorder=0)
    axes.set_ylim(limits)
