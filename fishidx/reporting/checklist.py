"""What a reviewer would query, each with its next step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.text import listing, plural, ticked
from fishidx.base.year_parts import missing_parts
from fishidx.models.families import FIXED_VARIANCE
from fishidx.reporting.content import Tables
from fishidx.reporting.years import year_positions
from fishidx.spec.settings.alternatives import MAIN

Check = dict[str, Any]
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


def check(name: str, queried: object, finding: str, step: str, fine: str = "") -> Check:
    """A row of the checklist. `fine` takes the place of `finding` if nothing is queried."""
    if queried:
        return {"check": name, "status": "query", "finding": finding, "next_step": step}
    return {"check": name, "status": "ok", "finding": fine or finding, "next_step": None}


def index_checks(tables: Tables) -> list[Check]:
    sources = [_sampling, _residuals, _simulated, _dispersion, _smooths, _standardization]
    sources += [_assumptions, _retrospective, _choice]
    return [check for source in sources for check in source(tables)]


def _sampling(tables: Tables) -> Iterator[Check]:
    index, counts = tables["index"], tables["data_log"]["n"]
    odd = index.loc[index["status"] != "ok", ["year", "status"]].to_numpy()
    finding = f"Not an ordinary estimate: {listing(f'{year} ({status})' for year, status in odd)}."
    step = "Decide whether the assessment should use these years."
    yield check("Years at a limit", len(odd), finding, step, "Every year has an ordinary estimate.")

    gaps = _unsampled(index)
    finding = f"No trips in {listing(gaps)}." if gaps else "No year is missing."
    step = "Confirm in the data log that no step removed them."
    yield check("Unsampled years", gaps, finding, step)

    few = index["thin"].astype(bool) if "thin" in index else index["n_positive"] <= FEWEST_POSITIVE
    thin = index.loc[few, "year"].tolist()
    finding = f"At most {FEWEST_POSITIVE} positive trips, or no zeros, in {listing(thin)}."
    fine = f"Every year has more than {FEWEST_POSITIVE} positive trips."
    step = "Use `interval: likelihood` for these years, or drop them."
    yield check("Sample sizes", thin, finding, step, fine)

    vague = index.loc[index["cv"] > LARGEST_CV, "year"].tolist()
    finding = f"The CV is above {LARGEST_CV} in {listing(vague)}."
    step = "Do not read a trend into single years; pass the CVs on to the assessment."
    yield check("Precision", vague, finding, step, f"The largest CV is {index['cv'].max():.2f}.")

    lost = 1 - counts.iloc[-1] / counts.iloc[-2]
    finding = f"Missing values cost {lost:.{0 if lost > LARGEST_LOSS else 1}%} of the trips."
    step = "See which years lose them, and run without the term concerned as a sensitivity."
    yield check("Missing values", lost > LARGEST_LOSS, finding, step)


def _unsampled(index: pd.DataFrame) -> list:
    if "time_step" in index:
        return missing_parts(index["year"].tolist())
    position, numbered = year_positions(index["year"])
    years = set(position.values())
    return sorted(set(range(min(years), max(years))) - years) if numbered else []


def _terms(table: pd.DataFrame) -> list[str]:
    pairs = table[["term", "part"]].drop_duplicates().to_numpy()
    return [f"`{term}` ({part})" for term, part in pairs]


def _residuals(tables: Tables) -> Iterator[Check]:
    if (points := tables.get("residual_quantiles")) is None:
        return
    central = points[points["expected"].abs() < 2]
    sizes = tables["residual_histogram"].groupby("part")["n"].sum()
    gap = (central["observed"] - central["expected"]).abs().groupby(central["part"]).max()
    off = [
        f"the {part} part (by {value:.2f} SD)"
        for part, value in gap.items()
        if value > _RESIDUAL_SLACK + 6 / np.sqrt(sizes[part])
    ]
    finding = f"The residuals depart from normal in {listing(off)}."
    fine = "The central 95% of the residuals follow the normal line."
    step = "Try other families with `compare_families`."
    yield check("Residual distribution", off, finding, step, fine)

    levels = tables["residuals_by_level"]
    terms = _terms(levels[levels["mean"].abs() > _RESIDUAL_SLACK + 3.5 / np.sqrt(levels["n"])])
    finding = f"The mean residual is off zero along {listing(terms)}."
    step = "Give the term a more flexible form, such as `s`, or add an interaction."
    yield check("Residual patterns", terms, finding, step, "No level's mean residual stands out.")


def _simulated(tables: Tables) -> Iterator[Check]:
    if (table := tables.get("simulation_checks")) is None:
        return
    for statistic, rows in table.groupby("statistic", sort=False):
        name, subject, step = _SIMULATED[statistic]
        departure = _departure(rows)
        finding = f"{subject} is {departure or 'as in draws from the fit'}."
        yield check(name, departure, finding, step)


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
    index = tables["index"]
    is_robust = "cv_robust" in index and index["cv"].equals(index["cv_robust"])
    if "fit" not in tables or "pearson" not in tables["fit"] or is_robust:
        return
    fits = tables["fit"]
    fits = fits[fits["family"].isin(FIXED_VARIANCE) & (fits["dispersion"] == 1)]
    for ratio in fits["pearson"] / fits["df_residual"]:
        text = f"Pearson's statistic is {ratio:.2f} times its degrees of freedom."
        step = "Set `errors: robust`, or use a negative binomial family."
        finding = f"{text} The confidence intervals are too narrow."
        yield check("Dispersion", ratio > LARGEST_DISPERSION, finding, step, text)


def _assumptions(tables: Tables) -> Iterator[Check]:
    for row in tables["assumptions"].to_dict("records") if "assumptions" in tables else ():
        yield check(row["check"], row["warned"], row["message"], row["remedy"])


def _smooths(tables: Tables) -> Iterator[Check]:
    if (smooths := tables.get("smooths")) is not None:
        terms = _terms(smooths[smooths["status"] == "k_too_small"])
        finding = f"`k` looks too small in {listing(terms)}."
        step = "Double `k`, and see whether the index moves."
        yield check("Smooths", terms, finding, step, "No smooth is held back by its `k`.")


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
    step = "Explain from the step and influence plots what changed in the sampling."
    yield check("Effect of standardizing", change.max() > LARGEST_DEPARTURE, text, step)


def _retrospective(tables: Tables) -> Iterator[Check]:
    if (mohn := tables.get("mohn")) is not None:
        rho = mohn["mohn_rho"].iloc[0]
        text = f"Mohn's rho is {rho:z.3f} over {plural(len(mohn), 'peel')}."
        finding = text if pd.notna(rho) else "No peel could be fitted."
        step = "Look for a term whose effect changes over the years, and add its year interaction."
        yield check("Retrospective", not abs(rho) <= LARGEST_MOHN, finding, step)


def clearly_worse(ranking: pd.DataFrame) -> pd.Series:
    """Than the best: by over two standard errors, and by over 4, since fits that are almost the
    same have a tiny standard error."""
    return ranking["difference"] < -(2 * ranking["difference_se"]).clip(lower=4)


def _choice(tables: Tables) -> Iterator[Check]:
    if (table := tables.get("cross_validation")) is None:
        return
    best = table["alternative"].iloc[0]
    failed = table["alternative"][table["rank"].isna()].tolist()
    beaten = clearly_worse(table)[table["alternative"] == MAIN].any()
    findings = [f"`{best}` predicts the held-out catches clearly better."] * bool(beaten)
    findings += [f"Not ranked: {ticked(failed)}."] * bool(failed)
    fine = "No alternative predicts the held-out catches clearly better."
    step = "See under Comparisons whether the trend depends on the choice."
    yield check("Cross-validation", findings, " ".join(findings), step, fine)


def species_checks(tables: Tables) -> Iterator[Check]:
    counts, kept = tables["classification"].iloc[0], tables["trips_by_year"]["prop_kept"]
    if is_targeting := "n_without_make_up" in counts:
        share = counts["n_without_make_up"] / counts["n"]
        finding = f"{share:.0%} of the trips caught none of the species that show targeting."
        step = "The catch says nothing of what those trips were after. Raise `catch_share`."
        yield check("Trips with no catch composition", share > 0.2, finding, step)
        if (kept == 1).all():
            return
    dropped = counts["dropped_positive"] / (counts["dropped_positive"] + counts["kept_positive"])
    finding = f"The selection drops {dropped:.0%} of the positive trips."
    wider = "more clusters kept" if is_targeting else "`keep_positive: true`"
    step = f"Compare with {wider} as a sensitivity run."
    yield check("Positive trips dropped", dropped > 0.25, finding, step)

    finding = f"From {kept.min():.0%} to {kept.max():.0%} of a year's trips are kept."
    step = "Ask whether the other species' abundance, not the fishing, changed."
    yield check("Share of trips kept", kept.max() > 2 * kept.min(), finding, step)


def calibration_checks(tables: Tables) -> Iterator[Check]:
    factors = tables["factors"]
    none = factors.loc[factors["count_rho"].isna(), "species"].unique().tolist()
    step = "Pool them with similar species (`pools`), or keep the two vessels' series apart."
    yield check("Species without a factor", none, _named(none), step, "Every species has a factor.")

    weak = factors.loc[factors["status"].isin(["caution", "pooled"]), "species"].unique().tolist()
    fine = "No factor is marked `caution` or `pooled`."
    step = "Pass `cv_total`, which has the factor's uncertainty, to the assessment."
    yield check("Factors to use with caution", weak, _named(weak), step, fine)


def simulation_checks(tables: Tables) -> Iterator[Check]:
    summary = tables["summary"]
    summary = summary[summary["quantity"] == "index"] if "quantity" in summary else summary
    low = summary["coverage"] + 2.5 * summary["coverage_mcse"] < 0.93
    names = [
        f"{name} ({int(rows.sum())} of {len(rows)} rows)"
        for name, rows in low.groupby(summary["estimator"], sort=False)
        if rows.any()
    ]
    finding = f"Coverage is clearly below 93% for {listing(names)}."
    step = "Prefer an estimator that covers, or raise its CVs in the assessment."
    yield check("Coverage", names, finding, step, "No coverage is clearly below 93%.")


def _named(species: list[str]) -> str:
    if species == ["all"]:  # which stands for the one species of a table that names none
        return "The one species of the data."
    return f"{plural(len(species), 'species')}: {listing(species)}."
