"""Cross-validation, the checks by simulation, and the bootstrap that repeats the choices."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import fishidx
from fishidx.commands.standardize import command
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.validation.cross_validation import deal, units_within_years
from fishidx.index.validation.density import score_trips
from fishidx.models.families import FAMILIES
from fishidx.reporting.checklist import clearly_worse, index_checks
from helpers import index_spec, make_shelf, make_trips, said, standardize, with_fields


def validated(trips, alternatives, folds=3, cross_validation=(), **keys):
    settings = {"alternatives": alternatives, "folds": folds} | dict(cross_validation)
    return standardize(trips, cross_validation=settings, **keys)


def ranking(result):
    return result["cross_validation"].set_index("alternative")


@pytest.fixture
def fitted(monkeypatch):
    """The trips as the estimator has them, and a function that scores others."""

    def fit(trips, **settings):
        seen = []
        monkeypatch.setattr(
            command, "analyse", lambda *x: seen.append(x) or {"index": pd.DataFrame()}
        )
        standardize(trips, **settings)
        data, model = seen[0][:2]
        parts = fit_parts(data, model)
        return data, lambda other, counts=None: score_trips(parts, other, model, counts)

    return fit


def with_catches(data, catches):
    return replace(data.take(np.zeros(len(catches), int)), catch=np.asarray(catches, float))


def test_a_lognormal_density_is_that_of_a_regression(fitted):
    trips = make_trips().query("catch > 0")
    data, score = fitted(trips, family="lognormal", formula="year + area + depth")
    fit = smf.ols("np.log(catch / hours) ~ C(year) + area + depth", trips).fit()
    found = fit.get_prediction(trips)
    scale = np.exp(found.predicted_mean) * trips["hours"]
    assert_allclose(
        score(data).log_density,
        stats.lognorm.logpdf(trips["catch"], found.se_obs, scale=scale),
        atol=1e-6,
    )


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_spends_a_chance_of_one(family, fitted):
    """So they are all on one scale: as densities, and as chances of a count."""
    counts, trips = FAMILIES[family].is_of_counts, make_trips(300, vessel_sd=0.5)
    zeros = FAMILIES[family].allows_zeros
    settings = {"family": family, "catch": "count" if counts else "catch"}
    data, score = fitted(
        trips if zeros else trips.query("catch > 0"), formula="year + (1 | vessel)", **settings
    )
    whole = np.arange(1.0 - zeros, 900)
    assert np.exp(score(with_catches(data, whole), whole).log_density).sum() == pytest.approx(
        1, abs=2e-3
    )
    if not counts:
        logs = np.linspace(-14, 8, 500)
        density = np.exp(score(with_catches(data, np.exp(logs))).log_density + logs)
        none = np.exp(score(with_catches(data, [0])).log_density[0]) if zeros else 0
        assert none + integrate.trapezoid(density, logs) == pytest.approx(1, abs=2e-3)


def test_a_new_vessel_is_averaged_over_the_fleet(fitted):
    trips = make_trips(4000, vessel_sd=0.8).assign(year=2001)
    settings = {"family": "poisson", "catch": "count", "formula": "year + (1 | vessel)"}
    found = standardize(trips, **settings)
    sd = np.hypot(found["variance_components"]["sd"][0], found["index"]["cv"][0])
    data, score = fitted(trips, **settings)
    other = with_catches(data, [0, 3, 40])
    other = replace(other, frame=other.frame.assign(vessel=pd.Categorical(["stranger"] * 3)))
    z = np.linspace(-8, 8, 4001)[:, None]
    chances = stats.poisson.pmf(
        other.catch, found["index"]["index"][0] * other.effort * np.exp(sd * z)
    )
    assert_allclose(
        score(other).log_density, np.log(special.softmax(-(z[:, 0] ** 2) / 2) @ chances), atol=1e-3
    )
    assert score(other).new_level.all() and not score(data).new_level.any()


@pytest.mark.parametrize("family", ["delta-gamma", "tweedie"])
def test_levels_that_a_fold_lacks_or_has_no_contrast_in_cost_something_finite(family):
    trips = make_trips(400)
    trips.loc[0, ["area", "catch"]] = "lone", 2.0
    trips.loc[trips["year"] == 2002, "catch"] = np.eye(1, (trips["year"] == 2002).sum())[0]
    found = ranking(validated(trips, {"plain": {"formula": "year"}}, family=family))
    assert np.isfinite(found["log_density"]).all()
    assert found["n_new_level"]["main"] > found["n_new_level"]["plain"] >= 1


def test_the_true_family_and_terms_win():
    others = {"gamma": {"family": "delta-gamma"}, "tweedie": {"family": "tweedie"}}
    others |= {"plain": {"formula": "year"}, "no zeros": {"family": "gamma"}}
    found = validated(make_trips(2500), others)
    table = ranking(found)
    assert table.index[0] == "main" and said(found, "`no zeros` is left out", "cannot fit zeros")
    assert (table["difference"][1:4] < -2 * table["difference_se"][1:4]).all()
    indices = found["alternative_indices"].set_index("alternative")
    assert_allclose(indices["index"]["main"], found["index"]["index"])
    alone = standardize(make_trips(2500), family="tweedie")["index"]
    assert_allclose(indices["index"]["tweedie"], alone["index"])


def test_counts_are_ranked_against_weights():
    others = {name: {"family": name} for name in ("poisson", "delta-lognormal")}
    found = validated(make_trips(1500), others, catch="count", family="negative-binomial")
    assert ranking(found).index.tolist() == ["main", "delta-lognormal", "poisson"]


def test_a_real_field_is_found():
    settings = {
        "alternatives": {"none": {"space": False}, "lasting": {"space": {"spatiotemporal": "none"}}}
    }
    settings |= {"folds": 3, "hold_out": "blocks", "block_km": 15}
    found = with_fields(
        make_shelf(500, years=3)[0], {"mesh": {"vertices": 80}}, cross_validation=settings
    )
    table = ranking(found)
    assert table["fields"].tolist() == [True, True, False]
    assert table["difference"]["none"] < -3 * table["difference_se"]["none"]


def test_folds_keep_units_whole_and_share_out_each_year():
    rng = np.random.default_rng(1)
    years, vessels = rng.integers(4, size=500), rng.integers(10, size=500)
    table = pd.DataFrame({"year": years, "vessel": vessels})
    table["fold"] = deal(units_within_years(vessels, years), years, 5, 1)
    assert (table.groupby(["year", "vessel"])["fold"].nunique() == 1).all()
    assert (table.groupby(["year", "fold"])["vessel"].nunique() == 2).all()


def test_the_ranking_depends_on_neither_row_order_nor_workers():
    trips, settings = (
        make_trips(300),
        {"alternatives": {"gear": {"formula": "year + gear"}}, "folds": 3},
    )
    spec = index_spec(cross_validation=settings)
    first = fishidx.standardize(spec, trips, jobs=1)["cross_validation"]
    pd.testing.assert_frame_equal(
        first, fishidx.standardize(spec, trips, jobs=2)["cross_validation"], check_exact=True
    )
    pd.testing.assert_frame_equal(first, fishidx.standardize(spec, trips[::-1])["cross_validation"])


def test_an_alternatives_missing_values_leave_the_index_alone():
    trips = make_trips(300).assign(depth=lambda rows: rows["depth"].mask(rows.index < 20))
    found = validated(trips, {"deep": {"formula": "year + depth"}})
    assert said(found, "leaves out 20 trips", "`depth`") and (ranking(found)["n"] == 280).all()
    pd.testing.assert_frame_equal(found["index"], standardize(trips)["index"])


@pytest.mark.parametrize(
    ("alternative", "more", "words"),
    [
        ({"formula": "year + aera"}, {}, "alternatives.a.formula.*aera"),
        ({"formula": "area"}, {}, "alternatives.a.formula.*the year must be a term"),
        ({"family": "tweedie", "presence": "year"}, {}, "alternatives.a`: `presence` does not go"),
        (
            {"space": {"x": "depth", "y": "hours", "spatial": "maybe"}},
            {},
            "a.space.spatial.*true or",
        ),
        ({"famly": "tweedie"}, {}, "unknown key `famly`.*family"),
        ({}, {}, "changes nothing"),
        ({"family": "tweedie"}, {"hold_out": "vessels"}, "`vessel` is needed"),
        ({"family": "tweedie"}, {"hold_out": "blocks"}, "needs `block`"),
    ],
)
def test_a_faulty_alternative_is_named(alternative, more, words):
    with pytest.raises(fishidx.SpecError, match=words):
        validated(make_trips(100), {"a": alternative}, cross_validation=more)


def queried(trips, **settings):
    checks = index_checks(dict(standardize(trips, **settings)))
    return {x["check"] for x in checks if x["status"] == "query"} & {"Share of zeros", "Upper tail"}


def test_draws_from_the_fit_show_too_many_zeros_and_a_heavy_tail():
    trips = make_trips(3000)
    heavy = trips.assign(catch=trips["catch"] * np.random.default_rng(1).lognormal(0, 1.3, 3000))
    assert queried(heavy) == queried(trips, catch="count", family="negative-binomial") == set()
    assert queried(trips, catch="count", family="poisson") == {"Share of zeros", "Upper tail"}
    assert "Upper tail" in queried(heavy, family="tweedie")
    trips.loc[trips.query("year == 2003 and catch > 0").index[0], "catch"] *= 1000
    assert queried(trips) == {"Upper tail"}


def test_the_expected_zeros_are_those_of_the_distribution():
    found = standardize(make_trips(), catch="count", family="poisson", formula="year", effort=None)
    zeros = found["simulation_checks"].query("statistic == 'zeros'")
    assert_allclose(zeros["expected"], np.exp(-found["index"]["index"]), atol=0.01)
    assert_allclose(zeros["observed"], 1 - found["index"]["prop_positive"])


def bootstrap(reselect, **settings):
    return {
        "variance": "bootstrap",
        "bootstrap": {"replicates": 40, "reselect": reselect} | settings,
    }


def test_a_term_on_the_edge_of_selection_widens_the_errors():
    rng, trips = np.random.default_rng(3), make_trips(500).query("catch > 0").copy()
    trips["warmth"] = trips["year"] + rng.normal(0, 0.3, len(trips))
    selection = {"method": "aic", "candidates": ["area", "warmth"]}
    settings = {"family": "lognormal", "formula": "year", "selection": selection}
    held, again = (standardize(trips, index=bootstrap(x), **settings) for x in ([], "terms"))
    shares = again["reselection"].set_index("term")
    assert (
        shares["chosen"].to_dict() == {"area": True, "warmth": False} and "reselection" not in held
    )
    assert shares["share"]["area"] == 1 and 0.1 < shares["share"]["warmth"] < 0.8
    assert_allclose(again["index"]["index"], held["index"]["index"])
    assert again["index"]["cv"][0] > 1.5 * held["index"]["cv"][0]


@pytest.mark.parametrize("resample", ["trips", "vessels"])
def test_trips_are_selected_again_from_all_that_the_selection_saw(resample):
    rng, trips = np.random.default_rng(1), make_trips(900, vessel_sd=0.3)
    hit = trips["catch"] > 0
    trips = trips.rename(columns={"catch": "cod"}).assign(
        ling=1 * (rng.random(900) < np.where(hit, 0.5, 0.15)),
        dab=1 * (rng.random(900) < np.where(hit, 0.5, 0.3)),
        tuna=1 * (rng.random(900) < np.where(hit, 0.1, 0.5)),
    )
    spec = {"catches": {"columns": ["cod", "ling", "dab", "tuna"]}, "target": "cod"}
    spec["select_species"] = {"method": "association", "threshold": 1.2}
    settings = {"by": "gear", "vessel": "vessel", "formula": "year + (1 | vessel)"}
    held, again = (
        fishidx.standardize(
            spec | index_spec(index=bootstrap(x, resample=resample, replicates=20), **settings),
            trips,
        )
        for x in ([], "trips")
    )
    shares = again["reselection"].query("gear == 'net'").set_index("term")["share"]
    assert shares["ling"] == 1 and 0 < shares["dab"] < 1 and "tuna" not in shares
    assert again["index"]["cv"].mean() > held["index"]["cv"].mean()


@pytest.mark.parametrize(
    ("index", "words"),
    [
        (bootstrap("terms"), "`selection` is needed"),
        (bootstrap("trips"), "`select_species` is needed"),
        ({"bootstrap": {"reselect": "terms"}}, "goes with `variance: bootstrap`"),
    ],
)
def test_there_must_be_a_choice_to_repeat(index, words):
    with pytest.raises(fishidx.SpecError, match=words):
        standardize(make_trips(100), index=index)


def test_the_report_ranks_the_alternatives_and_calls_only_a_real_gap_clear(tmp_path):
    alternatives = {"bare": {"formula": "year"}, "twin": {"presence_link": "cloglog"}}
    spec = index_spec(cross_validation={"alternatives": alternatives, "folds": 3})
    table = ranking(fishidx.standardize(spec, make_trips(1500), out=tmp_path))
    assert clearly_worse(table).to_dict() == {"main": False, "twin": False, "bare": True}
    assert not clearly_worse(table[["difference", "difference_se"]] / 1000).any()
    folder = fishidx.report(spec, out=tmp_path).folder
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "predicts best, though not clearly better than" in page
    assert list(folder.glob("**/cross_validation*.png"))
