"""The section about a calibration."""

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.figures import calibration as figures
from fishidx.reporting.figures.drawing import label, panels_height
from fishidx.reporting.sections.methods import calibration_methods, confidence
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.report import Report

_ROWS_A_FIGURE = 55
_MOST_PANELS = 12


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
                figures.share_figure,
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
            figures.factor_figure,
            own,
            z,
            ratio,
            height=1.3 + 0.14 * len(own),
        )
        for i, own in enumerate(pages, start=1)
    ]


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
                figures.length_figure,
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
