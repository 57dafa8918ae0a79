"""Every pair of settings of `calibrate` finds the true factors within their limits."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import said, write_spec
from truth.covering import covering_array
from truth.judging import Z, runs_to_test, size_of
from truth.paired_tows import (
    FLAT,
    SEASONS,
    SPECIES,
    as_joined,
    as_survey,
    as_table,
    draw_tows,
    spec_for,
    subsampled,
)

_WALD = {"replicates": 0}
CURVES = {
    "plain": True,
    "smooth": {"family": "beta-binomial", "curves": "s(cm)"} | _WALD,
    "glmm": {"family": ["glmm", "beta-binomial-glmm"], "curves": "cm"} | _WALD,
    "random-curves": {"family": "random-curves", "curves": "s(cm, k = 4)", "replicates": 20},
}
SETTINGS = {
    "layout": ["long", "wide", "catches", "survey"],
    "effort": [False, True],
    "sampled": [None, "every", "tow", "species", "large", "length"],
    "groups": [False, True],
    "length": [False, *CURVES],
    "pools": [False, True],
}
# A fraction that goes by length needs the lengths beside it.
RUNS = covering_array(
    SETTINGS,
    lambda run: run["sampled"] != "length" or (run["length"] and run["layout"] != "survey"),
)


def calibrated(rows, layout, length=False, **settings):
    spec = spec_for(layout, length=length, **settings)
    if layout in ("long", "wide"):
        return fishidx.calibrate(spec, as_table(rows, layout, length), jobs=1)
    if apart := layout == "survey" and length:
        spec["calibrate"]["length"]["table"] = {"path": "lengths.csv", "amount": "measured"}
    tows, *others = as_survey(rows) if apart else as_joined(rows, length)
    spec["catches"]["path"] = "catches.csv"
    with tempfile.TemporaryDirectory() as folder:
        tables = dict(zip(("catches", "lengths"), others, strict=False))
        return fishidx.calibrate(write_spec(Path(folder), spec, **tables), tows, jobs=1)


def worst(table, rho, se, truth):
    table = table.dropna(subset=[rho, se])
    assert len(table) >= 3
    return np.abs(np.log(table[rho] / truth(table)) * table[rho] / table[se]).max()


@pytest.mark.parametrize(("run", "seed"), runs_to_test(RUNS, every=8))
def test_the_true_factors_are_found(run, seed, record_property):
    seasons = SEASONS if run["groups"] else FLAT
    rows = subsampled(
        draw_tows(seed, 160 * size_of(seed), run["effort"], seasons), run["sampled"], seed
    )
    more = {"groups": "season"} if run["groups"] else {}
    more |= {"pools": {"every": list(SPECIES)}} if run["pools"] else {}
    used = {key: run[key] for key in ("effort", "sampled")} | {"length": CURVES.get(run["length"])}
    result = calibrated(rows, run["layout"], **used, **more)

    def truth(table):
        return table["species"].map(lambda name: SPECIES[name][1]) * table["group"].map(seasons)

    def own_group(table):
        """Over seasons that differ, there is no one true factor."""
        return table[table["group"] != "all"] if run["groups"] else table

    seasons = seasons | {"all": 1.0}
    factors = own_group(result["factors"])
    assert worst(factors, "count_rho", "count_se", truth) < Z
    if run["length"]:
        assert (
            worst(own_group(result["by_length"]).query("species != 'witch'"), "rho", "se", truth)
            < Z
        )
    else:
        assert worst(factors, "biomass_rho", "biomass_se", truth) < Z
    record_property("truth", "found")


@pytest.mark.parametrize("sampled", [None, "every", "tow", "species", "large", "length"])
def test_a_wide_a_long_and_a_joined_table_agree(sampled):
    rows = subsampled(draw_tows(1, 60, effort=True), sampled, 1)
    settings = {"effort": True, "sampled": sampled, "length": sampled == "length"}
    every = [calibrated(rows, layout, **settings) for layout in ("wide", "long", "catches")]
    for name in ("estimates", "by_length" if sampled == "length" else "factors"):
        wide, *others = (
            each[name].query("species != 'witch'").drop(columns="new_over_old") for each in every
        )
        for other in others:
            pd.testing.assert_frame_equal(wide, other, rtol=1e-4)


@pytest.mark.parametrize("sampled", [None, "tow", "length"])
def test_swapping_the_vessels_inverts_every_factor(sampled):
    rows = subsampled(draw_tows(2, 100, effort=True, seasons=SEASONS), sampled, 2)
    settings = {"effort": True, "sampled": sampled, "length": sampled == "length"}
    settings |= {"groups": "season", "pools": {"every": list(SPECIES)}}
    one, other = (
        calibrated(rows, "long", ships=ships, **settings)
        for ships in (("old", "new"), ("new", "old"))
    )
    columns = {"estimates": "rho", "pooled": "rho"}
    if not (said(one, "vessels swapped") or said(other, "vessels swapped")):
        columns["factors"] = "count_rho"
    for name, column in (columns | ({"by_length": "rho"} if sampled == "length" else {})).items():
        np.testing.assert_allclose(one[name][column], 1 / other[name][column], 2e-3)


@pytest.mark.parametrize("sampled", ["every", "tow", "species", "large", "length"])
def test_subsampling_leaves_the_expectation_unchanged(sampled):
    rows, by_length = draw_tows(3, 1500), sampled == "length"
    settings = {"estimators": ["ratio", "binomial"], "length": by_length}
    whole, part = (
        calibrated(subsampled(rows, scheme, 3), "long", sampled=scheme, **settings)
        for scheme in (None, sampled)
    )
    for name, columns in (
        ("estimates", ["rho"]),
        ("stations", ["new_mean_count", "new_mean_weight"]),
    ):
        found, expected = (
            each[name].query("species != 'witch'")[columns] for each in (part, whole)
        )
        np.testing.assert_allclose(found, expected, 0.05)


@pytest.mark.parametrize("ships", [("old", "new"), ("new", "old")])
def test_the_panel_sees_a_biased_beta_binomial_on_either_side(ships):
    rng = np.random.default_rng(1)
    old, new = (rng.negative_binomial(0.5, 0.5 / (0.5 + mean), 1500) for mean in (5, 20))
    table = pd.DataFrame({"station": range(1500), "old": old, "new": new})
    count = {"old": ships[0], "new": ships[1]}
    result = fishidx.calibrate({"calibrate": {"station": "station", "count": count}}, table)
    assert result["factors"]["count_rho"][0] == pytest.approx(
        table[ships[1]].sum() / table[ships[0]].sum()
    )
    assert said(result, "beta-binomial", "outside the ratio's confidence interval")


def test_a_fraction_that_the_table_does_not_tell_is_a_warning():
    rows = draw_tows(4, 60)
    small = rows["cm"] <= 15 + 5 * (rows["station"] % 4)
    rows["fraction"] = np.where(small & (rows["ship"] == "new"), 0.1 + rows["station"] / 500, 1)
    rows = rows.assign(fish=np.random.default_rng(4).binomial(rows["fish"], rows["fraction"]), kg=0)
    assert said(calibrated(rows, "long", length=True, sampled=True), "what fraction was sampled")
    assert not said(calibrated(rows, "wide", length=True, sampled=True), "fraction")


def test_convert_uses_each_seasons_own_curve(tmp_path):
    rows = subsampled(draw_tows(5, 300, seasons=SEASONS), None, 5)
    spec = spec_for("wide", length=True, groups="season")
    fishidx.calibrate(spec, as_table(rows, "wide", True), out=tmp_path, jobs=1)
    fish = pd.DataFrame(
        {"season": list(SEASONS), "ship": "new", "species": "dab", "cm": 25, "n": 1}
    )
    step = {"factors": tmp_path, "vessel": {"column": "ship", "new": "new"}, "count": "n"}
    step |= {"species": "species", "length": "cm"}
    result = fishidx.check({"prepare": [{"convert": step | {"season": "season"}}]}, fish)
    np.testing.assert_allclose(1 / result["trips"]["n"], [3 * 1.4, 3 / 1.4], 0.12)
    assert said(fishidx.check({"prepare": [{"convert": step}]}, fish), "curve of all stations")
