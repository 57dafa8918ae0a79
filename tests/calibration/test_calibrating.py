import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fishidx
from fishidx import DataError
from fishidx.calibration.estimators.count_factors import beta_binomial_estimate
from fishidx.calibration.pooling import pool_factors
from fishidx.examples.trawl import length_factor, related_species
from helpers import ROOT, calibrate, make_pairs, said

WEIGHTS = {"old": "old_kg", "new": "new_kg"}
LONG = {
    "station": "station",
    "species": "species",
    "vessel": {"column": "vessel", "old": "AL", "new": "HB"},
    "count": "n",
    "weight": "kg",
}


def as_long(pairs):
    sides = [
        pairs[["station", "species"]].assign(vessel=name, n=pairs[side], kg=pairs[f"{side}_kg"])
        for side, name in (("old", "AL"), ("new", "HB"))
    ]
    rows = pd.concat(sides, ignore_index=True)
    return rows.assign(**{name: rows[name].where(rows["n"] > 0) for name in ("species", "kg", "n")})


def long(rows, **settings):
    return fishidx.calibrate({"calibrate": LONG | settings}, rows)


def test_long_and_wide_tables_agree_and_name_the_vessels():
    pairs = pd.concat([make_pairs(), make_pairs(2, mean=0.5, species="eel")])
    from_long, from_wide = (
        long(as_long(pairs).sample(frac=1, random_state=1)),
        calibrate(
            pairs[pairs["old"] + pairs["new"] + (pairs["species"] == "cod") > 0], weight=WEIGHTS
        ),
    )
    for name in set(from_long) - {"data_log"}:
        assert (from_long[name].pop("new_over_old") == "HB / AL").all()
        pd.testing.assert_frame_equal(from_long[name], from_wide[name].drop(columns="new_over_old"))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda rows: rows.drop([3, 85]), "only one vessel has a tow at 2 stations: 3, 5"),
        (lambda rows: pd.concat([rows, rows[rows["n"] > 0].head(1)]), "appears twice"),
        (lambda rows: rows.assign(vessel=rows["vessel"].mask(rows.index == 0, "DE")), "`DE`"),
        (
            lambda rows: rows.assign(n=rows["n"].mask(rows.index == 4, -9)),
            "the count is -9 at 1 station: 4",
        ),
    ],
)
def test_a_broken_pair_is_an_error_that_lists_the_stations(spoil, message):
    with pytest.raises(DataError, match=message):
        long(spoil(as_long(make_pairs())))


def test_a_missing_tow_in_a_wide_table_is_not_a_zero():
    pairs = make_pairs()
    with pytest.raises(DataError, match="count is missing at 1 station: 7"):
        calibrate(pairs.assign(new=pairs["new"].mask(pairs["station"] == 7)))


def test_weights_and_counts_without_each_other_are_left_out_and_logged():
    pairs = make_pairs()
    first, second, third = pairs.index[pairs["old"] > 0][:3]
    spoiled = pairs.astype({"old": float})
    spoiled.loc[first, "old_kg"], spoiled.loc[second, "old"], spoiled.loc[third, "old"] = (
        0,
        0,
        np.nan,
    )
    result = calibrate(spoiled, weight=WEIGHTS)
    rest = pairs.drop([first, second, third])
    assert result["stations"]["old_mean_weight"][0] == pytest.approx(
        rest["old_kg"].sum() / rest["old"].sum()
    )
    assert result["stations"][["both", "old_only", "new_only", "neither"]].sum(axis=1)[0] == 79
    assert said(result, "2 catches", "weight without a count") and said(
        result, "1 catch", "no weight"
    )


def test_an_effort_of_zero_beside_a_catch_of_zero_is_that_of_the_tow():
    cod, eel = (
        make_pairs().assign(a=1.0, b=2.0),
        make_pairs(2, mean=0.5, species="eel").assign(a=1.0, b=2.0),
    )
    cod[["old", "new"]] += 1
    quirky = eel.assign(a=eel["a"] * (eel["old"] > 0), b=eel["b"] * (eel["new"] > 0))
    found, expected = (
        calibrate(pd.concat([cod, each]), effort={"old": "a", "new": "b"})["estimates"]
        for each in (quirky, eel)
    )
    pd.testing.assert_frame_equal(found, expected)
    np.testing.assert_allclose(found["rho"][6:], calibrate(eel)["estimates"]["rho"] / 2, rtol=1e-4)


def test_sparse_species_get_a_status_and_never_an_absurd_factor():
    sparse = {"none": (0, 0), "old": (3, 0), "new": (0, 40000), "lopsided": (1, 90000)}
    rows = [
        {"station": 0, "species": name, "old": old, "new": new}
        for name, (old, new) in sparse.items()
    ]
    rows += [
        {"station": i, "species": "apart", "old": 9 * (i == 0), "new": 50 * (i > 0)}
        for i in range(9)
    ]
    pairs = pd.concat([make_pairs(), pd.DataFrame(rows)]).assign(
        kind=lambda d: np.where(d["station"] < 40, "a", "b")
    )
    result = calibrate(pairs, weight=WEIGHTS, groups="kind", covariates="station")
    estimates = result["estimates"]
    assert (
        estimates["rho"].max() < 1000
        and (estimates["rho"].notna() | (estimates["status"] != "ok")).all()
    )
    overall = estimates[estimates["model"] == "M1,1"].set_index("species")["status"]
    assert overall.to_dict() == {
        "apart": "ok",
        "cod": "ok",
        "lopsided": "extreme",
        "new": "new_only",
        "none": "no_catch",
        "old": "old_only",
    }
    assert (result["factors"]["status"] == "too_few_stations").sum() == 5


@pytest.mark.parametrize(
    ("panel", "groups", "status"),
    [
        ({}, ["fall", "spring"], "caution"),
        ({"caution_both": 30}, ["fall", "spring"], "ok"),
        ({"min_both": 60}, ["all"], "ok"),
        ({"min_both": 500}, ["all"], "too_few_stations"),
    ],
)
def test_the_panels_thresholds(panel, groups, status):
    pairs = make_pairs(stations=120).assign(season=["spring", "fall"] * 60)
    factors = calibrate(pairs, groups="season", panel=panel)["factors"]
    assert (factors["group"].tolist(), set(factors["status"])) == (groups, {status})
    if len(groups) > 1:
        assert factors["count_se"][0] == pytest.approx(
            calibrate(pairs[pairs["season"] == "fall"])["factors"]["count_se"][0]
        )


def test_the_ratio_is_used_when_the_beta_binomial_lies_above_its_limit():
    pairs = pd.concat(
        [
            make_pairs(rho=5),
            pd.DataFrame({"station": range(80, 90), "species": "cod", "old": 900, "new": 900}),
        ]
    )
    assert calibrate(pairs)["factors"]["estimator"].tolist() == ["ratio"]


def test_biomass_and_inverse_factors():
    row = calibrate(make_pairs(), weight=WEIGHTS)["factors"].iloc[0]
    n, vn, w, vw = (
        row["count_rho"],
        row["count_se"] ** 2,
        row["mean_weight_rho"],
        row["mean_weight_se"] ** 2,
    )
    assert (row["biomass_rho"], row["biomass_se"] ** 2) == pytest.approx(
        (n * w, w * w * vn + n * n * vw - vn * vw)
    )
    assert (row["count_inverse_rho"], row["count_inverse_se"]) == pytest.approx(
        (1 / n, row["count_se"] / n**2)
    )


def test_pooled_factors_beat_unpooled_ones_on_rare_species():
    rng, errors, covered = np.random.default_rng(1), [], []
    for _ in range(12):
        pairs, rho, rare = related_species(rng)
        pooled, alone = pool_factors(pairs, 1.96), beta_binomial_estimate(pairs).rho
        errors.append(
            np.log(np.column_stack([pooled["rho"], alone]) / rho[:, None])[
                rare & np.isfinite(alone)
            ]
        )
        covered += list(((pooled["lower"] < rho) & (rho < pooled["upper"]))[rare])
    pooled_error, own_error = np.sqrt(np.mean(np.vstack(errors) ** 2, axis=0))
    assert pooled_error < 0.7 * own_error and np.mean(covered) > 0.88


LENGTHS = pd.read_csv(ROOT / "sample_data/synthetic_paired_lengths.csv")


def by_length(rows=LENGTHS, **settings):
    keys = {
        "sampled": {"old": "old_sampled", "new": "new_sampled"},
        "length": {"column": "length", **settings},
    }
    return calibrate(rows.assign(species="cod"), **keys)


def test_a_binomial_length_curve_against_statsmodels():
    x = np.vander(LENGTHS["length"] / 10, 3)
    fit = sm.GLM(
        LENGTHS[["new", "old"]],
        x,
        sm.families.Binomial(),
        np.log(LENGTHS["new_sampled"] / LENGTHS["old_sampled"]),
    ).fit()
    result = by_length(family="binomial", curves="poly(length, 2)", replicates=0)
    curve = fit.t_test(np.vander(result["by_length"]["length"] / 10, 3))
    np.testing.assert_allclose(
        result["by_length"][["rho", "se"]],
        np.exp(curve.effect)[:, None] * np.column_stack([0 * curve.sd + 1, curve.sd]),
        rtol=1e-5,
    )
    assert result["length_models"]["loglik"][0] == pytest.approx(fit.llf)


def test_the_known_curve_is_chosen_and_resampling_stations_widens_its_limits():
    result = by_length(replicates=200, weight={"a": 1e-5, "b": 3})
    curve, models = result["by_length"], result["length_models"]
    assert models.loc[models["best"], "curve"].tolist() == ["length"]
    assert (
        (curve["lower"] < length_factor(curve["length"]))
        & (length_factor(curve["length"]) < curve["upper"])
    ).all()
    assert curve["se"][10] > 1.2 * by_length(replicates=0)["by_length"]["se"][10]
    biomass = (
        (LENGTHS["old"] / LENGTHS["old_sampled"] * LENGTHS["length"] ** 3)
        .groupby(LENGTHS["length"])
        .sum()
    )
    assert result["length_biomass"]["rho"][0] == pytest.approx(
        np.average(curve["rho"], weights=biomass)
    )


def test_rows_of_lengths_with_no_counts_are_left_out_and_logged():
    result = by_length(pd.concat([LENGTHS, LENGTHS.assign(old=np.nan, new=np.nan)]), replicates=0)
    pd.testing.assert_frame_equal(result["by_length"], by_length(replicates=0)["by_length"])
    assert said(result, f"{len(LENGTHS)} rows", "no counts")
