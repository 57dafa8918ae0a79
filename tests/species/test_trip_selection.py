import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special, stats

import fishidx
from fishidx.species.occurrences import association_statistic
from helpers import NO_REFITS, said

# Cass-Calay (2004), SEDAR7-AW-4, Tables 2 and 3: trips with red snapper and the species, trips
# with the species, and the printed statistic and common occurrence.
EAST = (
    9409,
    89507,
    [
        (9409, 9409, 9.51, 1.0),
        (1511, 1829, 7.86, 0.83),
        (3222, 3984, 7.69, 0.81),
        (2145, 3772, 5.41, 0.57),
        (20, 50, 3.81, 0.40),
        (822, 2505, 3.12, 0.33),
    ],
)
WEST = (
    1109,
    8773,
    [
        (1109, 1109, 7.91, 1.0),
        (185, 196, 7.47, 0.94),
        (266, 382, 5.51, 0.70),
        (23, 50, 3.64, 0.46),
        (96, 250, 3.04, 0.38),
    ],
)


def select(trips, command=fishidx.select_species, target="cod", **settings):
    spec = {
        "catches": {"columns": [c for c in trips if c not in ("year", "region")]},
        "target": target,
    }
    spec |= {
        "select_species": settings,
        "standardize": {"year": "year", "family": "delta-poisson", "diagnostics": NO_REFITS},
    }
    return command(spec, trips)


@pytest.mark.parametrize(("target_trips", "total", "rows"), [EAST, WEST])
def test_the_red_snapper_statistics_follow_from_their_counts(target_trips, total, rows):
    trip = np.arange(total)
    columns = {
        f"s{i}": 1 * ((trip < both) | (trip >= total - (each - both)))
        for i, (both, each, _, _) in enumerate(rows)
    }
    table = select(pd.DataFrame(columns).assign(year=1), target="s0", method="association")[
        "species"
    ]
    np.testing.assert_allclose(
        table[["statistic", "common_occurrence_pct"]] / [1, 100], np.array(rows)[:, 2:], atol=0.005
    )
    assert table["selected"].all()


def test_a_statistic_exactly_at_the_threshold_counts():
    assert association_statistic(np.array([21]), np.array([70]), 100, 1000) >= 3


@pytest.fixture
def community():
    rng, n = np.random.default_rng(1), 3000
    others = pd.DataFrame(
        1 * (rng.random((n, 5)) < [0.15, 0.3, 0.4, 0.2, 0.004]),
        columns=["ling", "hake", "ray", "eel", "rare"],
    )
    cod = (rng.random(n) < special.expit(-2.5 + others @ [3.5, 0.8, -1.0, 0.2, 0])) * rng.integers(
        1, 5, n
    )
    return others.assign(
        cod=cod, year=rng.integers(2001, 2005, n), region=rng.choice(["e", "w"], n)
    )


def test_association_keeps_the_target_and_its_associates(community):
    result = select(community, method="association", threshold=2.5)
    assert len(result["trips"]) == ((community["cod"] > 0) | (community["ling"] > 0)).sum()
    assert result["species"].set_index("species").loc["rare", "status"] == "too_few_trips"
    assert said(select(community, method="association", threshold=30), "No other species")


def test_each_region_has_its_own_list(community):
    west = community["region"] == "w"
    community.loc[west, ["ling", "eel"]] = community.loc[west, ["eel", "ling"]].to_numpy()
    table = select(community, method="association", threshold=2.5, by="region")["species"]
    assert table.loc[table["selected"], ["region", "species"]].to_numpy().tolist() == [
        ["e", "cod"],
        ["e", "ling"],
        ["w", "cod"],
        ["w", "eel"],
    ]


@pytest.mark.parametrize("cutoff", ["balance", "min-error", 0.3])
def test_stephens_maccall_against_statsmodels(community, cutoff):
    hit, names = (community["cod"] > 0).to_numpy(), ["ling", "hake", "ray", "eel"]
    fit = sm.Logit(hit, sm.add_constant(community[names])).fit(disp=0)
    p = fit.predict().round(10)
    miss = {
        "balance": lambda t: abs((p >= t).sum() - hit.sum()),
        "min-error": lambda t: ((p >= t) != hit).sum(),
    }
    kept = p >= (min(np.unique(p), key=miss[cutoff]) if cutoff in miss else cutoff)
    result = select(community, method="stephens-maccall", cutoff=cutoff)
    table, summary = (
        result["species"].set_index("species").loc[names],
        result["classification"].iloc[0],
    )
    np.testing.assert_allclose(
        table[["coefficient", "se"]], np.column_stack([fit.params, fit.bse])[1:], rtol=1e-6
    )
    assert summary[["kept_positive", "kept_zero", "dropped_positive"]].tolist() == [
        (kept & hit).sum(),
        (kept & ~hit).sum(),
        (~kept & hit).sum(),
    ]
    assert summary["auc"] == pytest.approx(
        stats.mannwhitneyu(p[hit], p[~hit]).statistic / hit.sum() / (~hit).sum()
    )
    assert (
        len(
            select(community, method="stephens-maccall", cutoff=cutoff, keep_positive=True)["trips"]
        )
        == (kept | hit).sum()
    )


def test_species_that_decide_the_target_are_named(community):
    hit, some = community["cod"] > 0, community.index % 7 == 0
    community = community.assign(
        friend=1 * (hit & some), foe=1 * (~hit & some), twin=community["hake"]
    )
    result = select(community, method="stephens-maccall")
    table = result["species"].set_index("species")
    assert table.loc[["friend", "foe", "twin"], "status"].tolist() == [
        "always_with_target",
        "never_with_target",
        "aliased",
    ]
    assert (
        table["se"].max() < 1 and said(result, "never", "foe") and said(result, "always", "friend")
    )
    assert (result["trips"]["probability"] == 1).sum() == (hit & some).sum()


@pytest.mark.parametrize("method", ["association", "stephens-maccall"])
def test_standardize_uses_the_same_trips(community, method):
    kept = select(community, method=method, threshold=2.5)["trips_by_year"]
    index = select(community, fishidx.standardize, method=method, threshold=2.5)["index"]
    np.testing.assert_array_equal(
        index[["year", "n", "n_positive"]], kept[["year", "n_kept", "n_kept_positive"]]
    )


def test_long_and_wide_tables_agree(community):
    trips = community[["year"]].reset_index(names="trip")
    long = community.drop(columns=["year", "region"]).reset_index(names="trip").melt("trip")
    spec = {
        "catches": {"key": "trip", "species": "variable", "amount": "value"},
        "target": ["cod", "ling"],
        "select_species": {"method": "stephens-maccall", "year": "year"},
    }
    both = fishidx.select_species(spec, trips, long[long["value"] > 0])["species"]
    wide = select(community, method="stephens-maccall")["species"]
    pd.testing.assert_frame_equal(both[both["target"] == "cod"].drop(columns="target"), wide)
