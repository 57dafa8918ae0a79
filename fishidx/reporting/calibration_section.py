"""The section, and the figures, of a calibration."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.blocks import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.checklist import Check
from fishidx.reporting.drawing import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    label,
    legend,
    log_axis,
    panels,
    panels_height,
)
from fishidx.reporting.methods import calibration_methods, confidence
from fishidx.spec.calibrate import Calibrate
from fishidx.spec.report import Report

_ROWS_A_FIGURE = 55
_MOST_PANELS = 12
_STYLES = {
    "ok": (BLUE, "o"),
    "caution": (ORANGE, "s"),
    "pooled": (COLOURS[2], "D"),
    "not recommended": (GREY, "x"),
}


def calibration_section(
    tables: dict[str, pd.DataFrame], settings: Calibrate, report: Report, checks: list[Check]
) -> Section:
    ratio = tables["factors"]["new_over_old"].iloc[0]
    stations = tables["stations"][tables["stations"]["group"] == "all"]
    n = int(stations[["both", "old_only", "new_only", "neither"]].sum(axis=1).max())
    blocks: list[Block] = [
        *_factor_plots(tables, settings.z, ratio),
        Checks(checks),
        Paragraph(calibration_methods(settings, ratio, n)),
    ]
    columns = (
        "species group both estimator count_rho count_se mean_weight_rho mean_weight_se "
        "biomass_rho biomass_se status"
    )
    blocks += grid(f"The recommended factors, {ratio}.", tables["factors"], columns)
    commonest = stations.nlargest(_MOST_PANELS, "both")["species"]
    shares = tables["shares"][tables["shares"]["species"].isin(commonest)].dropna(subset="expected")
    if len(shares):
        caption = (
            "The new vessel's share of each station's catch, for the commonest species. Under a "
            "binomial model 95% of the points lie in the band"
        )
        caption += (
            ", where the two tows' efforts are in their usual ratio."
            if settings.effort or settings.sampled
            else "."
        )
        blocks.append(
            plot(
                "shares",
                caption,
                _share_figure,
                shares,
                height=panels_height(shares["species"].nunique(), 3),
            )
        )
    blocks += _length_blocks(tables, settings.z, label(report.length_unit or ""), ratio)
    blocks += grid(
        "Stations by which vessel caught the species, and the tows' correlation.",
        stations,
        "species both old_only new_only neither old_mean_count new_mean_count tau tau_p",
    )
    blocks += grid(
        "The best model of each species by AICc.",
        tables["models"][tables["models"]["best"]],
        "species quantity model k n loglik aicc",
    )
    blocks += grid(
        "Tow covariates.", tables.get("covariates"), "species term n estimate se z p status"
    )
    return Section("Calibration", blocks)


def _factor_plots(tables: dict[str, pd.DataFrame], z: float, ratio: str) -> list[Block]:
    """The recommended factors; for other species, the estimate from all stations."""
    overall = tables["estimates"][tables["estimates"]["model"] == "M1,1"].set_index("species")
    table = tables["factors"].rename(columns={"count_rho": "rho", "count_se": "se"})
    table["status"] = table["status"].where(table["rho"].notna(), "not recommended")
    for column in ("rho", "se"):
        table[column] = table[column].where(
            table["status"] != "not recommended", table["species"].map(overall[column])
        )
    table = table.dropna(subset="rho")
    table["name"] = table["species"].map(label) + (", " + table["group"].map(label)).where(
        table["group"] != "all", ""
    )
    pages = [table.iloc[i : i + _ROWS_A_FIGURE] for i in range(0, len(table), _ROWS_A_FIGURE)]
    caption = f"Factors for counts, with {confidence(z)} limits on the log scale."
    return [
        plot(
            f"factors_{i}" if len(pages) > 1 else "factors",
            caption,
            _factor_figure,
            own,
            z,
            ratio,
            height=1.3 + 0.14 * len(own),
        )
        for i, own in enumerate(pages, start=1)
    ]


def _factor_figure(table: pd.DataFrame, z: float, ratio: str, figure: Any) -> None:
    axes, table = figure.subplots(), table.reset_index(drop=True)
    axes.axvline(1, color=GREY, linewidth=0.8)
    for status, own in table.groupby("status"):
        colour, marker = _STYLES[status]
        spread = np.exp(z * own["se"] / own["rho"])
        axes.hlines(own.index, own["rho"] / spread, own["rho"] * spread, color=colour)
        axes.plot(own["rho"], own.index, marker, color=colour, label=status)
    log_axis(axes, "x")
    axes.set_yticks(table.index, table["name"], fontsize=7.5)
    axes.set(xlabel=f"rho ({label(ratio, 60)})", ylim=(len(table) - 0.4, -0.6))
    legend(figure, axes)


def _share_figure(table: pd.DataFrame, figure: Any) -> None:
    from scipy.stats import binom

    species = list(table.groupby("species", sort=False))
    for axes, (name, own) in zip(
        panels(figure, len(species), 3, sharey=True), species, strict=True
    ):
        total, share = (
            np.unique(np.geomspace(1, max(own["total"].max(), 2), 80).round()),
            own["expected"].median(),
        )
        axes.fill_between(
            total,
            *(binom.ppf(q, total, share) / total for q in (0.025, 0.975)),
            color=ORANGE,
            alpha=0.25,
            linewidth=0,
        )
        axes.axhline(share, color=ORANGE, linewidth=1)
        axes.plot(
            own["total"], own["share"], ".", color=BLUE, markersize=3, alpha=0.6, rasterized=True
        )
        log_axis(axes, "x")
        axes.set_title(label(name))
    figure.supxlabel("Total catch at the station (fish)", fontsize=9)
    figure.supylabel("The new vessel's share", fontsize=9)


def _length_blocks(tables: dict[str, pd.DataFrame], z: float, unit: str, ratio: str) -> list[Block]:
    if "by_length" not in tables:
        return []
    curves = tables["by_length"][tables["by_length"]["status"] == "ok"]
    group = curves.get("group", pd.Series("all", curves.index))  # 1.0.0 had no such column
    names = curves["species"] + (", " + group).where(group != "all", "")
    curves = curves.assign(species=names)[names.isin(names.unique()[:_MOST_PANELS])]
    blocks: list[Block] = []
    if len(curves):
        caption = (
            f"Factors by length, with {confidence(z)} limits. Circles are the observed ratios, "
            "sized by the fish counted."
        )
        blocks.append(
            plot(
                "by_length",
                caption,
                _length_figure,
                curves,
                unit,
                ratio,
                height=panels_height(curves["species"].nunique(), 2, 2.6),
            )
        )
    if (models := tables.get("length_models")) is not None:
        blocks += grid(
            "The length curve of each species, chosen by AICc.",
            models[models["best"]],
            "species group family curve k n phi aicc",
        )
    return blocks + grid(
        "Biomass factors through the length-weight relationship.",
        tables.get("length_biomass"),
        "species group rho se lower upper status",
    )


def _length_figure(table: pd.DataFrame, unit: str, ratio: str, figure: Any) -> None:
    species = list(table.groupby("species", sort=False))
    for axes, (name, own) in zip(panels(figure, len(species), 2), species, strict=True):
        seen, fish = own[own["observed"] > 0], own["old_count"] + own["new_count"]
        axes.axhline(1, color=GREY, linewidth=0.8)
        axes.fill_between(
            own["length"], own["lower"], own["upper"], color=BLUE, alpha=0.2, linewidth=0
        )
        axes.plot(own["length"], own["rho"], color=BLUE)
        axes.scatter(
            seen["length"],
            seen["observed"],
            3 + 50 * fish[seen.index] / fish.max(),
            "none",
            edgecolors="black",
            linewidths=0.6,
        )
        log_axis(axes, "y")
        axes.set(title=label(name), xlabel=f"Length ({unit})" if unit else "Length")
    figure.supylabel(f"rho ({label(ratio, 40)})", fontsize=9)
