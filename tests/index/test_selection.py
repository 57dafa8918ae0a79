import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from fishidx.index.selection.search import Search
from fishidx.index.selection.stepwise import forward, sequential
from fishidx.index.selection.trials import Trial, Trials
from fishidx.models.formula import parse_formula
from fishidx.spec.settings.term_selection import Selection
from helpers import make_trips, standardize


def term(text):
    return parse_formula(text).fixed[0]


class Printed(Trials):
    """Fits that are looked up in a paper's table."""

    def __init__(self, settings, fits):
        self.settings, self.year, self.fits = settings, term("year"), fits

    def trial(self, terms):
        return self.fits[frozenset(terms)]

    base = trial

    def obstacle(self, candidate):
        return None if any(candidate in terms for terms in self.fits) else "not in the paper"


def search(method, fits, candidates, interactions="none"):
    settings = Selection(method=method, candidates=candidates, interactions=interactions)
    return Search(
        Printed(settings, fits),
        settings,
        term("year"),
        [term("year")],
        [term(candidate) for candidate in candidates],
    )


# Cass-Calay (2004), SEDAR7-AW-4, Tables 4 and 5. Each round is its base model, and for each
# candidate the degrees of freedom, the deviance and the printed percentage.
SNAPPER_PRESENCE = (
    (18411, 24429.7),
    {
        "year": {
            "state": (18408, 21189.3, 13.25),
            "mode": (18410, 22967.2, 5.98),
            "rec": (18410, 23775.2, 2.67),
            "season": (18408, 24078.4, 1.42),
        },
        "year + state": {
            "mode": (18407, 19385.5, 8.51),
            "rec": (18407, 20578.1, 2.88),
            "season": (18405, 20696.1, 2.31),
        },
        "year + state + mode": {"rec": (18406, 18652.4, 3.78), "season": (18404, 18922.9, 2.37)},
        "year + state + mode + rec": {
            "season": (18403, 18494.9, 0.83),
            "state:mode": (18403, 18531.3, 0.63),
            "mode:rec": (18405, 18536.2, 0.62),
            "year:mode": (18384, 18535.0, 0.51),
            "state:rec": (18403, 18580.8, 0.37),
        },
    },
)
SNAPPER_POSITIVE = (
    (10264, 11492.2),
    {
        "year": {
            "state": (10261, 11084.6, 3.52),
            "mode": (10263, 11308.0, 1.59),
            "season": (10261, 11369.0, 1.04),
            "rec": (10263, 11453.7, 0.32),
        },
        "year + state": {
            "mode": (10260, 10763.2, 2.89),
            "season": (10258, 10957.7, 1.12),
            "rec": (10260, 11031.8, 0.47),
        },
        "year + state + mode": {
            "season": (10257, 10659.1, 0.94),
            "rec": (10259, 10708.9, 0.50),
            "year:state": (10195, 10297.5, 3.72),
            "year:mode": (10238, 10562.4, 1.66),
            "state:mode": (10257, 10663.0, 0.90),
        },
        "year + state + mode + year:state": {
            "year:mode": (10173, 10174.3, 0.98),
            "state:mode": (10192, 10202.1, 0.90),
        },
    },
)


@pytest.mark.parametrize(("table", "normal"), [(SNAPPER_PRESENCE, False), (SNAPPER_POSITIVE, True)])
def test_the_red_snapper_tables_follow_from_their_deviances(table, normal):
    first, rounds = table
    n = first[0] + 23

    def trial(df, deviance):
        return Trial(
            n, df, deviance, -n / 2 * np.log(deviance) if normal else -deviance / 2, rank=n - df
        )

    fits = {frozenset([term("year")]): trial(*first)}
    for base, rows in rounds.items():
        fits |= {
            frozenset(parse_formula(f"{base} + {name}").fixed): trial(*row[:2])
            for name, row in rows.items()
        }
    result = search("forward", fits, ["state", "mode", "rec", "season"], "all")
    assert " + ".join(chosen.name for chosen in forward(result)) == list(rounds)[-1]
    found = {
        (row["base_model"], row["term"]): row["reduction_pct"]
        for row in result.rows
        if "reduction_pct" in row
    }
    assert found == pytest.approx(
        {(base, name): row[2] for base, rows in rounds.items() for name, row in rows.items()},
        abs=0.006,
    )


# SEDAR 38, king mackerel logbook indices, Table 1: each term's residual deviance and percentage.
MACKEREL_PRESENCE = (
    35960.3,
    "hrs 34894.9 7.1, year 34605.6 1.9, away 34394.4 1.4, effort 33818.2 3.8, crew 33224.1 4.0, "
    "gear 25036.7 54.6, numgear 24271.9 5.1, ves 24198.4 0.5, area 23210.6 6.6, season 21941.9 "
    "8.5, year:gear 21844.0 0.7, year:ves 21828.0 0.1, year:numgear 21678.7 1.0, year:crew "
    "21575.6 0.7, area:season 21079.1 3.3, year:area 20966.1 0.8",
)
# The last row's printed 1.1% is of its printed change, 636.24, which its deviances contradict.
MACKEREL_POSITIVE = (
    70460.6,
    "year 67619.7 5.0, crew 61292.4 11.2, hrs 57512.2 6.7, away 57226.2 0.5, gear 50805.8 11.4, "
    "numgear 46213.7 8.1, ves 45964.3 0.4, effort 42063.6 6.9, area 39911.4 3.8, season 39338.9 "
    "1.0, year:gear 39004.3 0.6, year:ves 38773.8 0.4, area:season 38745.0 0.1, year:numgear "
    "38485.9 0.5, year:crew 38395.3 0.2, year:area 37155.2 2.2, target 24220.7 22.9, year:target "
    "13903 18.2",
)


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (MACKEREL_PRESENCE, "year + hrs + gear + numgear + area + season"),
        (MACKEREL_POSITIVE, "year + crew + hrs + gear + target + numgear + effort + year:target"),
    ],
)
def test_the_king_mackerel_table_follows_from_its_deviances(table, model):
    null, text = table
    names, deviances, printed = zip(*(row.split() for row in text.split(", ")), strict=True)
    changes = dict(zip(map(term, names), -np.diff([null, *map(float, deviances)]), strict=True))

    class Additive(dict):
        def __missing__(self, terms):
            deviance = null - sum(changes[term] for term in terms)
            return Trial(30_000, 30_000 - len(terms), deviance, -deviance / 2, rank=len(terms))

    result = search(
        "sequential",
        Additive({frozenset(changes): None}),
        [name for name in names if name != "year"],
    )
    del result.trials.fits[frozenset(changes)]
    result.trials.obstacle = lambda candidate: None
    assert set(sequential(result)) == set(parse_formula(model).fixed)
    assert {row["term"]: row["explained_pct"] for row in result.rows} == pytest.approx(
        dict(zip(names, map(float, printed), strict=True)), abs=0.051
    )


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
def test_each_method_finds_the_real_terms_and_gives_every_row_a_reason(method):
    trips = make_trips(4000, seed=2).assign(constant="one")
    selection = {
        "method": method,
        "candidates": ["gear", "area", "depth", "constant"],
        "min_reduction_pct": 0.3,
        "criterion": "bic",
        "p_stay": 0.01,
    }
    result = standardize(trips, formula="year", selection=selection)
    assert set(result["fit"]["formula"]) == {"year + area + depth"}
    assert result["selection"]["reason"].notna().all()
    assert (
        result["selection"]
        .set_index("term")
        .loc[["constant"], "reason"]
        .str.contains("one level")
        .all()
    )
    np.testing.assert_allclose(
        result["index"]["index"],
        standardize(trips, formula="year + area + depth")["index"]["index"],
    )


def test_a_round_against_statsmodels_with_a_level_that_has_no_catch(trips):
    trips.loc[trips["area"] == "west", "catch"] = 0
    table = standardize(
        trips, formula="year", selection={"method": "forward", "candidates": ["area", "depth"]}
    )["selection"]
    rows = trips.assign(present=1 * (trips["catch"] > 0))
    base, fit = (
        smf.glm(f"present ~ C(year){more}", rows, family=sm.families.Binomial()).fit(tol=1e-12)
        for more in ("", " + area")
    )
    expected = [2, fit.df_resid, fit.deviance, fit.aic, 2 * (fit.llf - base.llf)]
    assert table.iloc[0][
        ["df", "df_residual", "deviance", "aic", "statistic"]
    ].tolist() == pytest.approx(expected)


def interacting(seed=1):
    trips = make_trips(3000, seed)
    effects = np.random.default_rng(seed).normal(0, 0.4, (5, 3))
    return trips.assign(
        catch=trips["catch"] * np.exp(effects[trips["year"] - 2001, trips["area"].factorize()[0]])
    )


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
def test_a_chosen_year_interaction_is_random_unless_the_spec_says_otherwise(method):
    selection = {"method": method, "candidates": {"positive": ["area"]}, "interactions": "year"}
    for kind, written in (("random", "(1 | year:area)"), ("fixed", "year:area")):
        fits = standardize(
            interacting(), formula="year", selection=selection | {"year_interactions": kind}
        )["fit"]
        assert fits["formula"].tolist() == ["year", f"year + area + {written}"]


def test_a_year_interaction_with_empty_cells_can_be_tested():
    trips = interacting()
    trips = trips[(trips["year"] != 2003) | (trips["area"] != "west")]
    result = standardize(
        trips, selection={"method": "forward", "interactions": "year", "empty_cells": "test"}
    )
    assert result["selection"].iloc[-1][["term", "df", "chosen"]].tolist() == ["year:area", 7, True]


def test_the_type3_guard():
    """The gear matters in the common area, and the other way in the rare ones."""
    trips = make_trips(3000).assign(area=lambda d: d["area"].where(d.index % 4 == 0, "east"))
    effect = (trips["gear"] == "net") * np.where(trips["area"] == "east", 1.0, -0.5)
    trips["catch"] = trips["hours"] * np.random.default_rng(1).lognormal(effect, 0.5)

    def last_row(guard):
        selection = {"method": "forward", "candidates": ["area:gear"], "type3_guard": guard}
        return standardize(
            trips, family="lognormal", formula="year + area + gear", selection=selection
        )["selection"].iloc[-1]

    assert last_row(False)["chosen"]
    assert last_row(True)["reason"] == "makes the Type III test of gear insignificant"


def test_backward_never_drops_a_term_that_an_interaction_contains():
    trips = make_trips(2000)
    trips["catch"] *= np.exp(
        ((trips["gear"] == "net") - 0.5) * trips["area"].map({"east": 1, "north": 0, "west": -1})
    )
    result = standardize(
        trips,
        formula="year",
        selection={
            "method": "backward",
            "candidates": ["area", "gear"],
            "interactions": "all",
            "p_stay": 0.001,
        },
    )
    assert result["fit"]["formula"][1] == "year + area + gear + area:gear"


def test_a_candidate_that_separates_is_skipped(trips):
    trips["tell"] = (trips["catch"] > 0) + trips["depth"] / 1000
    table = standardize(trips, selection={"method": "forward", "candidates": {"presence": "tell"}})[
        "selection"
    ]
    assert table["reason"].tolist() == ["skipped: separation: it predicts some trips perfectly"]


def test_negative_binomial_deviances_share_one_size():
    selection = {"method": "sequential", "candidates": ["area", "gear"]}
    table = standardize(
        make_trips(3000),
        family="negative-binomial",
        catch="count",
        formula="year",
        selection=selection,
    )["selection"]
    assert (table["deviance_change"] >= 0).all() and table["chosen"].tolist() == [True, True, False]


@pytest.mark.parametrize("method", ["forward", "backward", "sequential", "aic"])
@pytest.mark.parametrize("family", ["poisson", "tweedie", "delta-gamma"])
def test_a_smooth_is_judged_as_a_curve_beside_a_separated_level(method, family):
    """The effect is symmetric, so a straight line finds nothing. The empty area changes nothing."""
    rng = np.random.default_rng(1)
    trips = pd.DataFrame({"year": np.arange(600) % 3, "area": rng.choice(list("abc"), 600)})
    trips["depth"], trips["hours"] = rng.uniform(0, 1, 600), 1
    trips["catch"] = rng.poisson(np.exp(np.cos(6.3 * trips["depth"]))) * (trips["area"] != "a")
    smooth = 's(depth, bs = "cr", k = 5)'
    every, rest = (
        standardize(rows, family=family, selection={"method": method, "candidates": [smooth]})
        for rows in (trips, trips[trips["area"] != "a"])
    )
    assert every["fit"]["formula"].str.contains("s(depth", regex=False).all()
    ours, theirs = (
        result["selection"].query("term.str.contains('depth')") for result in (every, rest)
    )
    columns = ["df", "deviance", "loglik"]  # nearly equal, since its trips shift the knots
    np.testing.assert_allclose(ours[columns].astype(float), theirs[columns].astype(float), 1e-2)
