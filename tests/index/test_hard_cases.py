"""Data that break other tools."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError, ModelError, SpecError
from fishidx.models.fitting import irls, minimize
from fishidx.models.solvers.positive import invert_positive
from helpers import cli, index_spec, make_trips, said, standardize, write_spec


@pytest.mark.parametrize(
    "family",
    ["delta-lognormal", "poisson", "negative-binomial", "tweedie", "delta-truncated-poisson"],
)
def test_a_year_with_no_positives(trips, family):
    trips["catch"] = trips["count"].where(trips["year"] != 2002, 0)
    result = standardize(trips, family=family)
    index = result["index"].set_index("year")
    assert index.loc[2002, ["index", "status"]].tolist() == [0, "no_positives"]
    assert index.loc[2002, ["se", "cv", "scaled", "lower", "presence"]].isna().all()
    assert index["scaled"].mean() == pytest.approx(1) and said(
        result, "`year`", "no positive", "2002"
    )


def test_a_year_with_only_positives(trips):
    trips.loc[trips["year"] == 2002, "catch"] += 1
    result = standardize(trips)
    row = result["index"].iloc[1]
    assert (row["presence"], row["presence_se"], row["se"], row["status"]) == (
        1,
        0,
        pytest.approx(row["positive_se"]),
        "all_positive",
    )
    assert said(result, "only positive", "2002")


def test_a_year_of_single_fish_under_a_truncated_family(trips):
    trips["catch"] = trips["count"].where(trips["year"] != 2002, trips["count"].clip(upper=1))
    row = standardize(trips.assign(hours=2), family="delta-truncated-poisson")["index"].iloc[1]
    assert (row["positive"], row["status"]) == (0.5, "all_ones")


@pytest.mark.parametrize(
    ("formula", "present", "term"),
    [
        ("year + depth", lambda d: d["depth"] > 100, "`depth`"),
        (
            "year + area * gear",
            lambda d: (d["catch"] > 0) & ~((d["area"] == "west") & (d["gear"] == "net")),
            "`area:gear`",
        ),
        ("year + depth + (1 | vessel)", lambda d: d["depth"] > 100, "`depth`"),
    ],
)
def test_separation_names_the_terms_and_offers_firth(trips, formula, present, term):
    trips["catch"] = (trips["catch"] + 1) * present(trips)
    with pytest.raises(ModelError, match=f"(?s)Separation.*{term}.*firth"):
        standardize(trips, presence=formula, positive="year")
    if "|" not in formula:
        table = standardize(trips, presence=formula, positive="year", firth=True)["coefficients"]
        assert table["se"].max() < 100


def test_separation_blames_the_covariate_and_not_the_year(trips):
    trips["catch"] = (trips["catch"] + 1) * (trips["depth"] > 100)
    with pytest.raises(ModelError) as caught:
        standardize(trips, formula="year + area + depth")
    assert "`year`" not in str(caught.value) and "`area`" not in str(caught.value)


def test_a_fixed_interaction_with_empty_cells(trips):
    rows = trips[(trips["year"] != 2003) | (trips["area"] != "west")]
    with pytest.raises(DataError, match=r"empty cells: 2003:west.*\(1 \| year:area\).*merge"):
        standardize(rows, formula="year * area")
    selection = standardize(rows, selection={"method": "forward", "interactions": "all"})[
        "selection"
    ]
    assert (
        selection["reason"].str.contains("skipped: empty cells: 2003:west").all()
        and not selection["chosen"].any()
    )


def test_a_nested_factor_warns_if_the_year_means_are_estimable(trips):
    trips["region"] = np.where(trips["area"] == "east", "a", "b")
    observed = {"margins": "observed"}
    result = standardize(trips, formula="year + area + region", index=observed)
    np.testing.assert_allclose(
        result["index"][["index", "se"]],
        standardize(trips, index=observed)["index"][["index", "se"]],
    )
    assert said(result, "`area`", "`region`", "aliased")
    with pytest.raises(DataError, match="`area`, `region` are aliased"):
        standardize(trips, formula="year + area + region")


@pytest.mark.parametrize("formula", ["year + price", "price + year"])
def test_a_covariate_that_is_constant_within_years(trips, formula):
    with pytest.raises(DataError, match=r"cannot be estimated.*`price`"):
        standardize(trips.assign(price=np.sqrt(trips["year"] - 2000)), formula=formula)


def test_a_factor_with_one_level(trips):
    result = standardize(trips.assign(gear="net"), formula="year + area * gear + (1 | gear)")
    np.testing.assert_allclose(result["index"]["index"], standardize(trips)["index"]["index"])
    assert said(result, "`gear`", "one level", "presence")
    trips.loc[trips["gear"] == "net", "catch"] = 0
    assert said(standardize(trips, formula="year + gear"), "`gear`", "one level", "positive")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", ["delta-gamma", "tweedie", "negative-binomial"])
def test_heavy_tailed_catches_converge(seed, family):
    trips = make_trips(seed=seed)
    trips["catch"] = np.ceil(trips["catch"] * np.random.default_rng(seed).pareto(0.6, len(trips)))
    result = standardize(trips, family=family, formula="year + ns(depth, 3)")
    assert result["fit"]["converged"].all() and (result["index"]["se"] > 0).all()


def test_counts_that_are_not_overdispersed_give_the_poisson_index(trips):
    trips = trips.assign(catch=np.random.default_rng(1).binomial(4, 0.4, len(trips)), hours=1)
    result = standardize(trips, family="negative-binomial")
    np.testing.assert_allclose(
        result["index"][["index", "se"]],
        standardize(trips, family="poisson")["index"][["index", "se"]],
        rtol=1e-4,
    )
    assert said(result, "not overdispersed")


def test_a_variance_of_zero_is_a_note(trips):
    copies = pd.concat([trips.assign(copy=i) for i in range(3)])
    result = standardize(copies, formula="year + (1 | copy)")
    assert result["variance_components"]["sd"].tolist()[:2] == [0, 0] and result.warnings == []
    assert said(result, "estimated at zero")


@pytest.mark.parametrize(
    ("module", "formula"), [(irls, "year + depth"), (minimize, "year + (1 | vessel)")]
)
def test_non_convergence_is_never_a_result(spec_file, monkeypatch, module, formula):
    monkeypatch.setattr(module, "_MAX_ITERATIONS", 1)
    run = cli("standardize", spec_file, "--set", f"standardize.formula={formula}")
    assert (run.exit_code, run.stdout) == (1, "") and "did not converge" in run.stderr
    assert not (spec_file.parent / "out").exists()


def test_a_singular_hessian_is_never_a_result():
    with pytest.raises(ModelError, match="singular"):
        invert_positive(np.ones((2, 2)))


def test_a_perfect_fit_has_no_variance_and_is_refused(trips):
    with pytest.raises(ModelError, match="exactly"):
        standardize(trips.assign(catch=1.0 * (trips["catch"] > 0), hours=1))


def test_years_that_were_not_sampled_are_absent(trips):
    assert standardize(trips[trips["year"] != 2003])["index"]["year"].tolist() == [
        2001,
        2002,
        2004,
        2005,
    ]


def test_one_species_of_a_batch_fails(tmp_path, trips):
    spec = {"data": "trips.csv", "target": ["cod", "ghost", "count"], **index_spec()}
    run = cli(
        "standardize",
        write_spec(tmp_path, spec, trips=trips.assign(cod=trips["catch"], ghost=0)),
        "--out",
        tmp_path,
    )
    index = pd.read_csv(tmp_path / "standardize/index.csv")
    assert (
        run.exit_code == 3 and index["species"].tolist() == ["cod"] * 5 + ["ghost"] + ["count"] * 5
    )
    assert index["status"][5].startswith("failed: No trip has a positive catch")


def test_a_thousand_fixed_vessels_and_ten_factors_need_no_dense_design():
    rng, n = np.random.default_rng(2), 60_000
    trips = make_trips(n).assign(
        vessel=rng.integers(1000, size=n),
        **{f"f{i}": rng.choice(list("abcdef"), n) for i in range(10)},
    )
    tracemalloc.start()
    result = standardize(
        trips, formula="year + factor(vessel) + " + " + ".join(f"f{i}" for i in range(10))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result["fit"]["rank"].tolist() == [1054, 1054] and peak < n * 1054 * 8 / 3


def test_the_year_must_be_in_the_formula_and_the_catch_must_not(trips):
    for formula, message in (
        ("area", "Add `year`"),
        ("year + log1p(catch)", "cannot be a term"),
        ("year + ns(year, 2)", "is a factor"),
    ):
        with pytest.raises(SpecError, match=message):
            fishidx.check(index_spec(formula=formula), trips)


@pytest.mark.parametrize("seed", range(6))
def test_a_species_that_keeps_to_a_few_stations_converges_with_a_warning(seed):
    """A huge variance magnifies any error in the random effects' mode."""
    rng = np.random.default_rng(100 + seed)
    trips = make_trips(3000, seed, years=12).assign(station=rng.integers(250, size=3000))
    trips["catch"] *= trips["station"] < 15 + 5 * seed
    result = standardize(
        trips, formula="year + area + (1 | station)", diagnostics={"retrospective": 2}
    )
    assert said(result, "`station`", "standard deviation") and result["mohn"].notna().all(axis=None)
