"""The factor to use for each species, by the review panel's rule (Miller et al. 2010)."""

import numpy as np
import pandas as pd

from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.calibration.experiment import ALL, species_and_group
from fishidx.models.special import product_variance
from fishidx.spec.settings.calibrate import Panel

_KEYS = ["species", "group"]


def recommend(tables: dict[str, pd.DataFrame], seasons: list[str], panel: Panel) -> pd.DataFrame:
    """From the tables `stations`, `estimates` and, if there are pools, `pooled`."""
    table = _groups_to_use(tables["stations"], seasons, panel.min_both)
    ratio = _of_estimator(table, tables["estimates"], "ratio")
    beta = _of_estimator(table, tables["estimates"], "beta-binomial")
    weight = _of_estimator(table, tables["estimates"], "gamma")
    enough = table["both"] >= panel.min_both
    outside = (beta["rho"] > ratio["upper"]) | (beta["rho"] < ratio["lower"])
    # The ratio's interval is symmetric, so near its ends the rule depends on which vessel is new.
    near = beta["rho"] < ratio["rho"] ** 2 / ratio["upper"]
    merged = table.assign(ratio=ratio["rho"], beta=beta["rho"])
    _warn_of_disagreement(merged[outside & enough], "outside", "so the ratio is recommended")
    swapped = "and is recommended; with the vessels swapped, the ratio would be"
    _warn_of_disagreement(merged[near & ~outside & enough], "just within", swapped)
    use_ratio = outside | beta["rho"].isna()
    count = beta[["rho", "se"]].mask(use_ratio, ratio[["rho", "se"]]).where(enough)
    estimator = pd.Series(np.where(use_ratio, "ratio", "beta-binomial")).where(count["rho"].notna())
    cases = [~enough, count["rho"].isna(), table["both"] <= panel.caution_both]
    status = pd.Series(np.select(cases, ["too_few_stations", "not_estimable", "caution"], "ok"))
    if "pooled" in tables:
        estimate = table[["species"]].merge(tables["pooled"], how="left", on="species")
        rare = ~enough & estimate["rho"].notna()
        count = count.mask(rare, estimate[["rho", "se"]])
        estimator, status = estimator.mask(rare, "pooled"), status.mask(rare, "pooled")
    weight = weight[["rho", "se"]].where(count["rho"].notna())
    (a, se_a), (b, se_b) = count.to_numpy(float).T, weight.to_numpy(float).T
    biomass = {"rho": a * b, "se": np.sqrt(product_variance(a, se_a**2, b, se_b**2)[0])}
    table["estimator"] = estimator
    for name, estimate in (("count", count), ("mean_weight", weight), ("biomass", biomass)):
        table[f"{name}_rho"], table[f"{name}_se"] = estimate["rho"], estimate["se"]
        table[f"{name}_inverse_rho"] = 1 / estimate["rho"]
        table[f"{name}_inverse_se"] = estimate["se"] / estimate["rho"] ** 2
    return table.assign(status=status)


def _warn_of_disagreement(table: pd.DataFrame, where: str, result: str) -> None:
    names = species_and_group(table)
    disagreements = [
        f"{name} ({beta:.3g} against {ratio:.3g})"
        for name, beta, ratio in zip(names, table["beta"], table["ratio"], strict=True)
    ]
    if disagreements:
        warn(
            f"The beta-binomial estimate lies {where} the ratio's confidence interval for "
            f"{listing(disagreements, 20)}, {result}. The factor may differ between small and "
            "large catches: look at the shares in the report."
        )


def _groups_to_use(stations: pd.DataFrame, seasons: list[str], least: int) -> pd.DataFrame:
    """Each season, for a species with enough stations in all of them; else all the stations."""
    in_season = stations["group"].isin(seasons)
    fewest = stations[in_season].groupby("species")["both"].min()
    seasonal = stations["species"].isin(fewest.index[fewest >= least])
    used = (seasonal & in_season) | (~seasonal & (stations["group"] == ALL))
    return stations.loc[used, [*_KEYS, "both"]].reset_index(drop=True)


def _of_estimator(table: pd.DataFrame, estimates: pd.DataFrame, estimator: str) -> pd.DataFrame:
    """Each row's estimate from its group's stations alone, which M1,1, M2,2 and M3,3 give."""
    alone = estimates["model"].fillna("").str.fullmatch(r"|M\d|M1,1|M2,2|M3,3")
    rows = estimates[alone & (estimates["estimator"] == estimator)].drop_duplicates(_KEYS)
    return table[_KEYS].merge(rows, how="left", on=_KEYS)
