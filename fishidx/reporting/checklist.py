"""What a reviewer would query, each with its next step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.text import listing, plural, ticked
from fishidx.base.year_parts import missing_parts
from fishidx.models.families import FIXED_VARIANCE
from fishidx.reporting.years import year_positions
from fishidx.spec.settings.alternatives import MAIN

Check = dict[str, Any]
Tables = dict[str, pd.DataFrame]
FEWEST_POSITIVE = 10
LARGEST_CV = 0.5
LARGEST_MOHN = 0.1
LARGEST_DEPARTURE = 0.3
LARGEST_DISPERSION = 1.5
LARGEST_LOSS = 0.1
_RESIDUAL_SLACK = 0.15  # in standard deviations, beyond sampling error
_SHARE_SLACK = 0.02
_SIMULATED = {
    "zeros": (
        "Share of zeros",
        "The share of trips with no catch",
        "Try a delta family, or a term for where the species is absent.",
    ),
    "upper_tail": (
        "Upper tail",
        "The share of the catch rate that the best 5% of positive trips take",
        "Check the largest catches for errors, and try other families with `cross_validation`.",
    ),
}


def check(name: str, queried: object, finding: str, fine: str, step: str) -> Check:
    if queried:
        return {"check": name, "status": "query", "finding": finding, "next_step": step}
    return {"check": name, "status": "ok", "finding": fine, "next_step": None}


def index_checks(tables: Tables) -> list[Check]:
    sources = [_sampling, _residuals, _simulated, _dispersion, _smooths, _standardization]
    sources += [_retrospective, _choice]
    return [check for source in sources for check in source(tables)]


def _sampling(tables: Tables) -> Iterator[Check]:
    index = tables["index"]
    odd = [
        f"{year} ({status})"
        for year, status in index.loc[index["status"] != "ok", ["year", "status"]].to_numpy()
    ]
    yield check(
        "Years at a limit",
        odd,
        f"Not an ordinary estimate: {listing(odd)}.",
        "Every year has an ordinary estimate.",
        "Decide whether the assessment should use these years.",
    )
    position, numbered = year_positions(index["year"])
    gaps: list = (
        sorted(set(range(min(position.values()), max(position.values()))) - set(position.values()))
        if numbered
        else []
    )
    gaps = missing_parts(index["year"].tolist()) if "time_step" in index else gaps
    yield check(
        "Unsampled years",
        gaps,
        f"No trips in {listing(gaps)}.",
        "No year is missing.",
        "Confirm in the data log that no step removed them.",
    )
    few = index["thin"].astype(bool) if "thin" in index else index["n_positive"] <= FEWEST_POSITIVE
    thin = index.loc[few, "year"].tolist()
    yield check(
        "Sample sizes",
        thin,
        f"At most {FEWEST_POSITIVE} positive trips, or no zeros, in {listing(thin)}.",
        f"Every year has more than {FEWEST_POSITIVE} positive trips.",
        "Use the limits of `interval: likelihood` for these years, or drop them.",
    )
    vague = index.loc[index["cv"] > LARGEST_CV, "year"].tolist()
    yield check(
        "Precision",
        vague,
        f"The CV is above {LARGEST_CV} in {listing(vague)}.",
        f"The largest CV is {index['cv'].max():.2f}.",
        "Do not read a trend into single years; pass the errors on to the assessment.",
    )
    log = tables["data_log"]
    lost = 1 - log["n"].iloc[-1] / log["n"].iloc[-2]
    yield check(
        "Missing values",
        lost > LARGEST_LOSS,
        f"Missing values cost {lost:.0%} of the trips.",
        f"Missing values cost {lost:.1%} of the trips.",
        "See which years lose them, and run without the term concerned as a sensitivity.",
    )


def _residuals(tables: Tables) -> Iterator[Check]:
    if "residual_quantiles" not in tables:
        return
    points = _central(tables["residual_quantiles"])
    sizes = tables["residual_histogram"].groupby("part")["n"].sum()
    gap = (points["observed"] - points["expected"]).abs().groupby(points["part"]).max()
    off = [
        f"the {part} part (by {value:.2f} SD)"
        for part, value in gap.items()
        if value > _RESIDUAL_SLACK + 6 / np.sqrt(sizes[part])
    ]
    yield check(
        "Residual distribution",
        off,
        f"The residuals depart from normal in {listing(off)}.",
        "The central 95% of the residuals follow the normal line.",
        "Try other families with `compare_families`.",
    )
    levels = tables["residuals_by_level"]
    terms = levels[levels["mean"].abs() > _RESIDUAL_SLACK + 3.5 / np.sqrt(levels["n"])][
        ["term", "part"]
    ].drop_duplicates()
    names = [f"`{term}` ({part})" for term, part in terms.to_numpy()]
    yield check(
        "Residual patterns",
        names,
        f"The mean residual is off zero along {listing(names)}.",
        "No level's mean residual stands out.",
        "Give the term a more flexible form, such as `s`, or add an interaction.",
    )


def _central(points: pd.DataFrame) -> pd.DataFrame:
    return points[points["expected"].abs() < 2]


def _simulated(tables: Tables) -> Iterator[Check]:
    if (table := tables.get("simulation_checks")) is None:
        return
    for statistic, rows in table.groupby("statistic", sort=False):
        name, subject, step = _SIMULATED[statistic]
        finding = _departure(rows)
        yield check(
            name,
            finding,
            f"{subject} is {finding}.",
            f"{subject} is as in draws from the fit.",
            step,
        )


def _departure(years: pd.DataFrame) -> str:
    """Of all years together, or of single ones that lie far out. Empty if there is none."""
    observed, expected = years["observed"], years["expected"]
    score = special.ndtri(years["percentile"] / 100).sum() / len(years) ** 0.5
    if abs(score) > 3 and abs((observed - expected).mean()) > _SHARE_SLACK:
        return (
            f"{observed.mean():.0%} in the mean year, where the fit expects {expected.mean():.0%}"
        )
    reach = years["upper"].where(observed > expected, years["lower"]) - expected
    far = (observed - expected).abs() > 2.5 * reach.abs() + _SHARE_SLACK + 1 / years["n"]
    return f"far from what the fit expects in {listing(years['year'][far])}" if far.any() else ""


def _dispersion(tables: Tables) -> Iterator[Check]:
    if "fit" not in tables or "pearson" not in tables["fit"]:
        return
    fits = tables["fit"]
    fits = fits[fits["family"].isin(FIXED_VARIANCE) & (fits["dispersion"] == 1)]
    for ratio in fits["pearson"] / fits["df_residual"]:
        text = f"Pearson's statistic is {ratio:.2f} times its degrees of freedom."
        yield check(
            "Dispersion",
            ratio > LARGEST_DISPERSION,
            f"{text} The limits are too narrow.",
            text,
            "Set `dispersion: pearson`, or use a negative binomial family.",
        )


def _smooths(tables: Tables) -> Iterator[Check]:
    if (smooths := tables.get("smooths")) is not None:
        stiff = smooths.loc[smooths["status"] == "k_too_small", ["term", "part"]]
        names = [f"`{term}` ({part})" for term, part in stiff.drop_duplicates().to_numpy()]
        yield check(
            "Smooths",
            names,
            f"`k` looks too small in {listing(names)}.",
            "No smooth is held back by its `k`.",
            "Double `k`, and see whether the index moves.",
        )


def _standardization(tables: Tables) -> Iterator[Check]:
    index = tables["index"].dropna(subset="scaled")
    change = (index["scaled"] / index["nominal_scaled"] - 1).abs()
    text = (
        f"The index differs from the nominal rate by up to {change.max():.0%}, in "
        f"{index['year'][change.idxmax()]}."
    )
    if (influence := tables.get("influence")) is not None and len(influence):
        strongest = np.log(influence["influence"]).abs().groupby(influence["term"]).mean().idxmax()
        text += f" The term with most influence is `{strongest}`."
    yield check(
        "Effect of standardizing",
        change.max() > LARGEST_DEPARTURE,
        text,
        text,
        "Explain from the step and influence plots what changed in the sampling.",
    )


def _retrospective(tables: Tables) -> Iterator[Check]:
    if (mohn := tables.get("mohn")) is not None:
        rho = mohn["mohn_rho"].iloc[0]
        text = (
            f"Mohn's rho is {round(rho, 3) + 0:.3f} over {plural(len(mohn), 'peel')}."
            if pd.notna(rho)
            else "No peel could be fitted."
        )
        yield check(
            "Retrospective",
            not abs(rho) <= LARGEST_MOHN,
            text,
            text,
            "Look for a term whose effect changes over the years, and add its year interaction.",
        )


def _make_up(counts: pd.Series) -> Check:
    share = counts["n_without_make_up"] / counts["n"]
    finding = f"{share:.0%} of the trips caught none of the species that show targeting."
    step = "The catch says nothing of what those trips were after. Raise `catch_share`."
    return check("Trips with no make-up", share > 0.2, finding, finding, step)


def clearly_worse(ranking: pd.DataFrame) -> pd.Series:
    """Than the best. Two fits that are all but the same differ by little, with less error still."""
    return ranking["difference"] < -(2 * ranking["difference_se"]).clip(lower=4)


def _choice(tables: Tables) -> Iterator[Check]:
    if (table := tables.get("cross_validation")) is None:
        return
    best = table["alternative"].iloc[0]
    failed = table["alternative"][table["rank"].isna()].tolist()
    beaten = clearly_worse(table)[table["alternative"] == MAIN].any()
    findings = [f"`{best}` predicts the held-out catches clearly better."] * bool(beaten)
    findings += [f"Not ranked: {ticked(failed)}."] * bool(failed)
    yield check(
        "Cross-validation",
        findings,
        " ".join(findings),
        "No alternative predicts the held-out catches clearly better.",
        "See under Comparisons whether the trend depends on the choice.",
    )


def species_checks(tables: Tables) -> list[Check]:
    counts, years = tables["classification"].iloc[0], tables["trips_by_year"]
    of_targeting = [_make_up(counts)] if "n_without_make_up" in counts else []
    if of_targeting and (years["prop_kept"] == 1).all():
        return of_targeting
    wider = "more clusters kept" if of_targeting else "`keep_positive: true`"
    dropped = counts["dropped_positive"] / (counts["dropped_positive"] + counts["kept_positive"])
    low, high = years["prop_kept"].min(), years["prop_kept"].max()
    lost, kept = (
        f"The selection drops {dropped:.0%} of the positive trips.",
        f"From {low:.0%} to {high:.0%} of a year's trips are kept.",
    )
    return [
        *of_targeting,
        check(
            "Positive trips dropped",
            dropped > 0.25,
            lost,
            lost,
            f"Compare with {wider} as a sensitivity run.",
        ),
        check(
            "Share of trips kept",
            high > 2 * low,
            kept,
            kept,
            "Ask whether the other species' abundance, not the fishing, changed.",
        ),
    ]


def calibration_checks(tables: Tables) -> list[Check]:
    factors = tables["factors"]
    none, weak = (
        list(factors.loc[rows, "species"].unique())
        for rows in (factors["count_rho"].isna(), factors["status"].isin(["caution", "pooled"]))
    )
    return [
        check(
            "Species without a factor",
            none,
            _named(none),
            "Every species has a factor.",
            "Pool them with similar species (`pools`), or keep the two vessels' series apart.",
        ),
        check(
            "Factors to use with caution",
            weak,
            _named(weak),
            "No factor is marked `caution` or `pooled`.",
            "Pass `cv_total`, which has the factor's error, to the assessment.",
        ),
    ]


def simulation_checks(tables: Tables) -> list[Check]:
    summary = tables["summary"]
    summary = summary[summary["quantity"] == "index"] if "quantity" in summary else summary
    low = summary["coverage"] + 2.5 * summary["coverage_mcse"] < 0.93
    names = [
        f"{name} ({int(rows.sum())} of {len(rows)} rows)"
        for name, rows in low.groupby(summary["estimator"], sort=False)
        if rows.any()
    ]
    return [
        check(
            "Coverage",
            names,
            f"The limits cover clearly less than 93% for {listing(names)}.",
            "No coverage is clearly below 93%.",
            "Prefer an estimator that covers, or widen its errors in the assessment.",
        )
    ]


def _named(species: list[str]) -> str:
    if species == ["all"]:  # which stands for the one species of a table that names none
        return "The one species of the data."
    return f"{plural(len(species), 'species')}: {listing(species)}."
