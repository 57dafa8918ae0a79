"""The section about a calibration."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Methods, Plot, Section, Tables, tabulate
from fishidx.reporting.figures import calibration as figures
from fishidx.reporting.figures.drawing import label, panels_height
from fishidx.reporting.prose.methods import calibration_methods, confidence
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.report import Report

_ROWS_A_FIGURE = 55
_MOST_PANELS = 12
_CURVES_A_FIGURE = 8
_MOST_CURVES = 48
_WEIGHTS = {
    f"{side}_mean_{quantity}": f"Per {of}, {side} vessel"
    for quantity, of in (("biomass", "tow"), ("weight", "fish"))
    for side in ("old", "new")
}


def calibration_section(
    tables: Tables, settings: Calibrate, report: Report, checks: list[Check]
) -> Section:
    ratio = tables["factors"]["new_over_old"].iloc[0]
    stations = tables["stations"][tables["stations"]["group"] == "all"]
    n = int(stations[["both", "old_only", "new_only", "neither"]].sum(axis=1).max())
    methods = Methods("Calibration", " ".join(calibration_methods(settings, ratio, n)))
    blocks: list[Block] = [*_factor_plots(tables, settings.z, ratio), Checks(checks), methods]
    columns = (
        "species group both estimator count_rho count_se mean_weight_rho mean_weight_se "
        "biomass_rho biomass_se status"
    )
    blocks += tabulate(f"The recommended factors, {ratio}.", tables["factors"], columns)
    commonest = stations.nlargest(_MOST_PANELS, "both")["species"]
    shares = tables["shares"][tables["shares"]["species"].isin(commonest)].dropna(subset="expected")
    if "group" not in shares:  # of 1.0.0
        shares = shares.assign(group="all", expected_beta_binomial=float("nan"))
    if len(shares):
        has_effort = settings.effort or settings.sampled
        where = ", where the two tows' efforts are in their usual ratio" if has_effort else ""
        caption = (
            "The new vessel's share of each station's catch, for the commonest species. Under a "
            f"binomial model 95% of the points lie in the band{where}."
        )
        height = panels_height(shares["species"].nunique(), 3) + 0.2
        blocks.append(Plot("shares", caption, partial(figures.share_figure, shares), height))
    if "by_length" in tables:
        blocks += _length_plots(tables, settings.z, label(report.length_unit or ""), ratio)
        blocks += _length_tables(tables)
    weight = settings.weight if isinstance(settings.weight, str) else "the data's unit"
    blocks += _station_tables(tables["stations"], label(report.catch_unit or weight))
    blocks += _model_tables(tables, settings.z)
    columns = "species term n estimate se z p status"
    blocks += tabulate("Tow covariates.", tables.get("covariates"), columns, {"n": "Stations"})
    return Section("Calibration", blocks)


def _station_tables(table: pd.DataFrame, unit: str) -> list[Block]:
    """The groups have tables of their own, so that no species is cut from that of all stations."""
    blocks: list[Block] = []
    for group, rows in table.groupby("group", sort=False):
        of = "" if group == "all" else f" Group: {group}."
        caption = f"Stations by which vessel caught the species, and the tows' correlation.{of}"
        columns = "species both old_only new_only neither old_mean_count new_mean_count tau tau_p"
        blocks += tabulate(caption, rows, columns)
        caption = f"Mean weights, of a tow's catch and of one fish, in {unit}.{of}"
        weighed = rows.dropna(subset=list(_WEIGHTS), how="all")
        blocks += tabulate(caption, weighed[["species", *_WEIGHTS]], headers=_WEIGHTS)
    return blocks


def _model_tables(tables: Tables, z: float) -> list[Block]:
    models, tests = tables["models"], tables["lrt"]
    caption = "Pearson's test of the binomial model, with a factor for each group of the partition."
    tested = tables["goodness_of_fit"].dropna(subset="statistic")
    blocks = tabulate(caption, tested, "species partition statistic df p")
    best = models[models["best"]]
    caption = "The best model of each species by AICc."
    columns = "species quantity model k n loglik aicc"
    blocks += tabulate(caption, best, columns, {"n": "Stations, or weighed tows"})
    caption = f"The factors of those models, with {confidence(z)} confidence intervals."
    factors = tables["estimates"].merge(best[["species", "quantity", "model"]])
    shown = "species quantity model group rho se lower upper phi status"
    blocks += tabulate(caption, factors, shown)
    for quantity, rows in models.groupby("quantity", sort=False):
        if rows["model"].nunique() > 1:
            caption = f"AICc above the best, for each model of the {quantity.replace('_', ' ')}."
            wide = rows.pivot(index="species", columns="model", values="delta_aicc")
            wide = wide.loc[rows["species"].unique(), rows["model"].unique()]
            blocks += tabulate(caption, wide.dropna(how="all").reset_index())
    caption = "Likelihood ratio tests of one factor and one dispersion against each larger model."
    tests = tests[tests["null"].isin(["M1,1", "M1"]) & (tests["status"] == "ok")]
    return blocks + tabulate(caption, tests, "species quantity null alternative statistic df p")


def _factor_plots(tables: Tables, z: float, ratio: str) -> Iterator[Plot]:
    """The recommended factors; for other species, the estimate from all stations."""
    overall = tables["estimates"][tables["estimates"]["model"] == "M1,1"].set_index("species")
    table = tables["factors"].rename(columns={"count_rho": "rho", "count_se": "se"})
    recommended = table["rho"].notna()
    table["status"] = table["status"].where(recommended, "not recommended")
    for column in ("rho", "se"):
        table[column] = table[column].where(recommended, table["species"].map(overall[column]))
    table = table.dropna(subset="rho")
    groups = (", " + table["group"].map(label)).where(table["group"] != "all", "")
    table["name"] = table["species"].map(label) + groups
    pages = [table.iloc[i : i + _ROWS_A_FIGURE] for i in range(0, len(table), _ROWS_A_FIGURE)]
    caption = f"Factors for counts, with {confidence(z)} confidence intervals on the log scale."
    for number, page in enumerate(pages, start=1):
        name = f"factors_{number}" if len(pages) > 1 else "factors"
        draw = partial(figures.factor_figure, page, z, ratio)
        yield Plot(name, caption, draw, height=1.3 + 0.14 * len(page))


def _with_groups(table: pd.DataFrame) -> pd.DataFrame:
    """With each group's name after that of its species."""
    group = table.get("group", pd.Series("all", table.index))  # 1.0.0 had no such column
    return table.assign(species=table["species"] + (", " + group).where(group != "all", ""))


def _length_plots(tables: Tables, z: float, unit: str, ratio: str) -> Iterator[Plot]:
    curves = _with_groups(tables["by_length"][tables["by_length"]["status"] == "ok"])
    stations = _with_groups(tables["length_stations"]) if "length_stations" in tables else None
    names = curves["species"].unique()
    caption = (
        f"Factors by length, with {confidence(z)} confidence intervals. Circles are the observed "
        "ratios, sized by the fish counted."
    )
    caption += "" if stations is None else " Grey lines are the curves of single stations."
    if len(names) > _MOST_CURVES:
        caption += f" The first {_MOST_CURVES} of {len(names):,} curves are drawn."
    for page, start in enumerate(range(0, min(len(names), _MOST_CURVES), _CURVES_A_FIGURE), 1):
        shown = names[start : start + _CURVES_A_FIGURE]
        rows = curves[curves["species"].isin(shown)]
        of_stations = None if stations is None else stations[stations["species"].isin(shown)]
        draw = partial(figures.length_figure, rows, of_stations, unit, ratio)
        name = "by_length" if page == 1 else f"by_length_{page}"
        yield Plot(name, caption, draw, panels_height(len(shown), 2, 2.6))


def _length_tables(tables: Tables) -> Iterator[Block]:
    if (models := tables.get("length_models")) is not None:
        caption = "The length curve of each species and group, chosen by AICc."
        columns = "species group family curve k n edf phi station_sd station_shape_sd aicc"
        headers = {"n": "Pairs of station and length"}
        yield from tabulate(caption, models[models["best"]], columns, headers)
        caption = "The other length curves that were tried."
        columns = "species group family curve k delta_aicc status"
        yield from tabulate(caption, models[~models["best"]], columns)
    caption = "Biomass factors through the length-weight relationship."
    columns = "species group rho se lower upper status"
    yield from tabulate(caption, tables.get("length_biomass"), columns)
