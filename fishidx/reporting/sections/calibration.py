"""The section about a calibration."""

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.figures import calibration as figures
from fishidx.reporting.figures.drawing import label, panels_height
from fishidx.reporting.prose.methods import calibration_methods, confidence
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, Calibrate
from fishidx.spec.settings.report import Report

_ROWS_A_FIGURE = 55
_MOST_PANELS = 12
_CURVES_A_FIGURE = 8
_MOST_CURVES = 48
_WEIGHTS = [f"Per {of}, {side} vessel" for of in ("tow", "fish") for side in ("old", "new")]


def calibration_section(
    tables: dict[str, pd.DataFrame], settings: Calibrate, report: Report, checks: list[Check]
) -> Section:
    ratio = tables["factors"]["new_over_old"].iloc[0]
    stations = tables["stations"][tables["stations"]["group"] == "all"]
    n = int(stations[["both", "old_only", "new_only", "neither"]].sum(axis=1).max())
    blocks: list[Block] = [
        *_factor_plots(tables, settings.z, ratio),
        Checks(checks),
        Paragraph(calibration_methods(settings, ratio, n) + _length_methods(settings)),
    ]
    columns = (
        "species group both estimator count_rho count_se mean_weight_rho mean_weight_se "
        "biomass_rho biomass_se status"
    )
    blocks += grid(f"The recommended factors, {ratio}.", tables["factors"], columns)
    commonest = stations.nlargest(_MOST_PANELS, "both")["species"]
    shares = tables["shares"][tables["shares"]["species"].isin(commonest)].dropna(subset="expected")
    if "group" not in shares:  # of 1.0.0
        shares = shares.assign(group="all", expected_beta_binomial=float("nan"))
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
                height=panels_height(shares["species"].nunique(), 3) + 0.2,
            )
        )
    blocks += _length_blocks(tables, settings.z, label(report.length_unit or ""), ratio)
    blocks += _station_tables(tables["stations"], _weight_unit(settings, report)) + _model_tables(
        tables, settings.z
    )
    blocks += grid(
        "Tow covariates.",
        tables.get("covariates"),
        "species term n estimate se z p status",
        {"n": "Stations"},
    )
    return Section("Calibration", blocks)


def _length_methods(settings: Calibrate) -> str:
    if (length := settings.length) is None:
        return ""
    effects = {LENGTH_FAMILIES[name].stations for name in length.family}
    varying = " or ".join(name for name in ("level", "curve") if name in effects)
    sentences = {
        f" Some candidates had a random {varying} for each station, and were compared by their "
        "marginal likelihood (Miller 2013).": varying,
        " Each group's curve is from its own stations.": settings.groups,
        " The measured fish were raised to each tow's catch.": not settings.count,
    }
    return "".join(text for text, holds in sentences.items() if holds)


def _weight_unit(settings: Calibrate, report: Report) -> str:
    named = settings.weight if isinstance(settings.weight, str) else "the data's unit"
    return label(report.catch_unit or named)


def _station_tables(table: pd.DataFrame, unit: str) -> list[Block]:
    """The groups have tables of their own, so that no species is cut from that of all stations."""
    blocks: list[Block] = []
    weights = "old_mean_biomass new_mean_biomass old_mean_weight new_mean_weight"
    for group, rows in table.groupby("group", sort=False):
        of = "" if group == "all" else f" Group: {group}."
        blocks += grid(
            f"Stations by which vessel caught the species, and the tows' correlation.{of}",
            rows,
            "species both old_only new_only neither old_mean_count new_mean_count tau tau_p",
        )
        blocks += grid(
            f"Mean weights, of a tow's catch and of one fish, in {unit}.{of}",
            rows.dropna(subset=weights.split(), how="all"),
            f"species {weights}",
            dict(zip(weights.split(), _WEIGHTS, strict=True)),
        )
    return blocks


def _across(table: pd.DataFrame, columns: str, values: str) -> pd.DataFrame:
    """A row for each species that has any of the values."""
    wide = table.pivot(index="species", columns=columns, values=values)
    return (
        wide.loc[table["species"].unique(), table[columns].unique()].dropna(how="all").reset_index()
    )


def _model_tables(tables: dict[str, pd.DataFrame], z: float) -> list[Block]:
    models, estimates, tests = tables["models"], tables["estimates"], tables["lrt"]
    best = models[models["best"]]
    blocks = grid(
        "Pearson's test of the binomial model, with a factor for each group of the partition.",
        tables["goodness_of_fit"].dropna(subset="statistic"),
        "species partition statistic df p",
    )
    blocks += grid(
        "The best model of each species by AICc.",
        best,
        "species quantity model k n loglik aicc",
        {"n": "Stations, or weighed tows"},
    )
    blocks += grid(
        f"The factors of those models, with {confidence(z)} limits.",
        estimates.merge(best[["species", "quantity", "model"]]),
        "species quantity model group rho se lower upper phi status",
    )
    for quantity, rows in models.groupby("quantity", sort=False):
        if rows["model"].nunique() > 1:
            caption = f"AICc above the best, for each model of the {quantity.replace('_', ' ')}."
            blocks += grid(caption, _across(rows, "model", "delta_aicc"))
    return blocks + grid(
        "Likelihood ratio tests of one factor and one dispersion against each larger model.",
        tests[tests["null"].isin(["M1,1", "M1"]) & (tests["status"] == "ok")],
        "species quantity null alternative statistic df p",
    )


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
            page,
            z,
            ratio,
            height=1.3 + 0.14 * len(page),
        )
        for i, page in enumerate(pages, start=1)
    ]


def _with_groups(table: pd.DataFrame) -> pd.DataFrame:
    """With each group's name after that of its species."""
    group = table.get("group", pd.Series("all", table.index))  # 1.0.0 had no such column
    return table.assign(species=table["species"] + (", " + group).where(group != "all", ""))


def _length_blocks(tables: dict[str, pd.DataFrame], z: float, unit: str, ratio: str) -> list[Block]:
    if "by_length" not in tables:
        return []
    curves = _with_groups(tables["by_length"][tables["by_length"]["status"] == "ok"])
    stations = _with_groups(tables["length_stations"]) if "length_stations" in tables else None
    names = curves["species"].unique()
    caption = (
        f"Factors by length, with {confidence(z)} limits. Circles are the observed ratios, sized "
        "by the fish counted."
    )
    caption += "" if stations is None else " Grey lines are the curves of single stations."
    if len(names) > _MOST_CURVES:
        caption += f" The first {_MOST_CURVES} of {len(names):,} curves are drawn."
    blocks: list[Block] = []
    for page, start in enumerate(range(0, min(len(names), _MOST_CURVES), _CURVES_A_FIGURE), 1):
        shown = names[start : start + _CURVES_A_FIGURE]
        blocks.append(
            plot(
                "by_length" if page == 1 else f"by_length_{page}",
                caption,
                figures.length_figure,
                curves[curves["species"].isin(shown)],
                None if stations is None else stations[stations["species"].isin(shown)],
                unit,
                ratio,
                height=panels_height(len(shown), 2, 2.6),
            )
        )
    if (models := tables.get("length_models")) is not None:
        blocks += grid(
            "The length curve of each species and group, chosen by AICc.",
            models[models["best"]],
            "species group family curve k n edf phi station_sd station_shape_sd aicc",
            {"n": "Pairs of station and length"},
        )
        blocks += grid(
            "The other length curves that were tried.",
            models[~models["best"]],
            "species group family curve k delta_aicc status",
        )
    return blocks + grid(
        "Biomass factors through the length-weight relationship.",
        tables.get("length_biomass"),
        "species group rho se lower upper status",
    )
