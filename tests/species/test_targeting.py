import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.cluster.vq import kmeans2
from statsmodels.multivariate.pca import PCA

import fishidx
from fishidx import DataError, SpecError
from fishidx.reporting.content import Paragraph, Plot, TextTable
from fishidx.reporting.groups import Group
from fishidx.reporting.sections.species import species_section
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species import clusters
from helpers import NO_REFITS, cli, said, write_spec

pytestmark = pytest.mark.filterwarnings("ignore::fishidx.FishidxWarning")
SPECIES = ["cod", "cusk", "ling", "hake", "squid", "dab", "sole"]
# Fish a trip, on each of three grounds.
MEANS = np.array([[8, 12, 6, 0, 1, 0, 0], [1, 0, 0, 12, 6, 1, 0], [1, 1, 0, 0, 0, 12, 6]]) + 0.05
CLUSTERS = {"method": "clusters", "clusters": 3, "catch_share": 1}
COMPONENTS = {"method": "components", "catch_share": 1}
TREND = 0.8 ** np.arange(5)


def fleet(n=600, seed=1):
    """It turns to the ground of the cod, whose numbers fall."""
    rng, time = np.random.default_rng(seed), np.arange(n) % 5
    ground = np.where(rng.random(n) < 0.15 + 0.15 * time, 0, rng.integers(1, 3, n))
    means = MEANS[ground]
    means[:, 0] *= TREND[time]
    trips = pd.DataFrame(rng.poisson(means), columns=SPECIES)
    trips = trips.assign(trip=range(n), year=2001 + time, ground=ground)
    return trips.assign(region=rng.choice(["north", "south"], n), boat=rng.integers(12, size=n))


TRIPS = fleet()


def spec_of(selection, formula="year + cluster", /, **index):
    index = {"year": "year", "family": "poisson", "formula": formula} | index
    return {
        "catches": {"columns": SPECIES},
        "target": "cod",
        "select_species": selection,
        "standardize": index | {"diagnostics": NO_REFITS},
    }


def select(trips=TRIPS, base=CLUSTERS, **more):
    spec = spec_of(base | {"year": "year"} | more) | {"standardize": None}
    return fishidx.select_species(spec, trips)


def shares_of(trips, species=SPECIES[1:]):
    return trips[species].div(trips[species].sum(axis=1), axis=0).fillna(0)


@pytest.fixture(scope="module")
def found():
    return select()


def test_the_grounds_are_found_named_and_described(found):
    trips = found["trips"]
    assert trips["cluster"].tolist() == [["cusk", "hake", "dab"][at] for at in TRIPS["ground"]]
    means = shares_of(TRIPS).groupby(trips["cluster"].astype(str)).mean()
    ours = found["cluster_species"].pivot(index="cluster", columns="species", values="share")
    np.testing.assert_allclose(ours.loc[means.index, means.columns], means)
    yearly = pd.crosstab(trips["year"], trips["cluster"], normalize="index")
    np.testing.assert_allclose(found["clusters_by_year"]["share"], yearly.to_numpy().ravel())
    explained = found["explained"]["explained_pct"]
    assert explained.is_monotonic_increasing and explained[2] > 80 > explained[1]


def test_a_sample_leads_to_the_k_means_of_all_trips(monkeypatch):
    monkeypatch.setattr(clusters, "_SAMPLE", 80)
    monkeypatch.setattr(clusters, "_ROWS_AT_ONCE", 70)
    result, roots = select(clusters=5), np.sqrt(shares_of(TRIPS))
    codes = result["trips"]["cluster"].cat.codes
    centres = roots.groupby(codes).mean().to_numpy()
    assert kmeans2(roots.to_numpy(), centres, minit="matrix")[1].tolist() == codes.tolist()
    within = np.square(roots - centres[codes]).to_numpy().sum() / roots.var(ddof=0).sum() / 600
    chosen = result["explained"].query("chosen")["explained_pct"].item()
    assert chosen == pytest.approx(100 * (1 - within))


def test_components_are_those_of_statsmodels():
    result = select(base=COMPONENTS, count_target=True, components=3)
    theirs = PCA(shares_of(TRIPS, SPECIES) ** 0.25, standardize=False, normalize=False)
    scores = result["trips"][["pc1", "pc2", "pc3"]]
    np.testing.assert_allclose(scores.abs(), theirs.factors.abs().iloc[:, :3], atol=1e-9)
    np.testing.assert_allclose(result["explained"]["explained_pct"][:3], 100 * theirs.rsquare[1:4])
    for _, rows in result["loadings"].groupby("component"):
        assert rows["loading"].max() == rows["loading"].abs().max()
    assert said(result, "absorb a real change")


@settings(max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 999), st.sampled_from([1, 2.2046]))
def test_the_order_of_rows_and_columns_and_the_unit_change_nothing(seed, unit):
    """With too many clusters, where the answer hangs on the starts."""
    rng, trips = np.random.default_rng(seed), fleet(150, seed)
    other = trips.iloc[rng.permutation(150), rng.permutation(trips.shape[1])].copy()
    other[SPECIES] *= unit
    for each, formula in (
        (CLUSTERS | {"clusters": 8}, "year + cluster"),
        (COMPONENTS, "year + pc1"),
    ):
        one, two = (
            fishidx.check(spec_of(each, formula, family="tweedie"), table)["trips"]
            .set_index("trip")
            .sort_index()
            for table in (trips, other)
        )
        made = SelectSpecies(**each).made
        pd.testing.assert_frame_equal(one[made], two[made], check_exact=unit == 1)


def test_the_main_species_reach_the_share_without_the_target():
    species = select(base=COMPONENTS, catch_share=0.6)["species"].set_index("species")
    totals = TRIPS[SPECIES[1:]].sum().sort_values(ascending=False)
    n = np.searchsorted(totals.cumsum(), 0.6 * totals.sum()) + 1
    assert species.index[species["selected"]].tolist() == totals.index[:n].tolist()
    assert species.loc["cod", "status"] == "target"


def test_no_two_clusters_share_a_name():
    shares = np.array([[5, 4, 1], [9, 1, 0], [5, 3, 2], [4, 3, 2], [1, 1, 8]]) / 10
    names = clusters.cluster_names(shares, ["a", "b", "None"])
    assert names == ["a + b", "a", "a + b + None", "a + b + None (2)", "None + a"]


@pytest.mark.parametrize(
    ("selection", "formula", "index"),
    [
        (CLUSTERS, "year + cluster", {}),
        (CLUSTERS | {"into": "my tactic"}, "year + (1 | `my tactic`)", {}),
        (CLUSTERS | {"keep_clusters": "Cusk"}, "year", {}),
        (CLUSTERS, "year", {"selection": {"method": "aic", "candidates": ["cluster", "region"]}}),
        (CLUSTERS | {"by": "region"}, "year + cluster", {"by": "region"}),
        (CLUSTERS, "year", {"by": "cluster"}),
        (COMPONENTS, "year + pc1 + s(pc2)", {}),
    ],
)
def test_the_trend_of_a_switching_fleet_is_found(selection, formula, index):
    spec, trips = spec_of(selection, formula, **index), fleet(1500)
    assert len(fishidx.check(spec, trips)["trips"])
    result = fishidx.standardize(spec, trips, jobs=1)
    table = result["index"]
    error = np.log(table["scaled"] * TREND.mean() / TREND[table["year"] - 2001])
    assert (error.abs() < 4 * table["canonical_cv"]).all() and not said(result, "does not use")


def test_without_them_the_decline_is_hidden_and_the_run_says_so():
    result = fishidx.standardize(spec_of(CLUSTERS, "year"), fleet(1500))
    assert result["index"]["scaled"].iloc[-1] > 0.9 and said(result, "does not use `cluster`")


def test_a_grid_may_give_the_cluster(tmp_path):
    def index(name):
        (tmp_path / "grid.csv").write_text(f"cluster,km2\n{name},1\n", encoding="utf-8")
        on_grid = {"average": "response", "grid": tmp_path / "grid.csv"}
        return fishidx.standardize(spec_of(CLUSTERS, index=on_grid), TRIPS)["index"]["index"]

    assert (index("cusk") / index("hake")).mean() == pytest.approx(8, rel=0.3)
    with pytest.raises(DataError, match="`tuna`, which no trip has"):
        index("tuna")


def test_each_of_several_targets_is_left_out_of_its_own_composition():
    spec = spec_of(COMPONENTS, "year + pc1") | {"target": ["cod", "dab"]}
    used = fishidx.select_species(spec, TRIPS)["loadings"].groupby("target")["species"].agg(set)
    assert used.to_dict() == {name: set(SPECIES) - {name} for name in ("cod", "dab")}


def test_trips_with_nothing_else_stay_and_those_with_unknown_catches_go():
    trips = TRIPS.astype({"dab": float, "year": float})
    trips.loc[:9, SPECIES[1:]], trips.loc[10:12, "dab"], trips.loc[20, "year"] = 0, np.nan, np.nan
    spec = spec_of(CLUSTERS) | {"catches": {"columns": SPECIES, "blank": "missing"}}
    result = fishidx.select_species(spec, trips)
    assert result["trips"].query("cluster == 'none'")["trip"].tolist() == list(range(10))
    assert said(result, "3 trips (rows 11, 12, 13) lack the catch of `dab`")
    assert result["data_log"]["n"].tolist() == [600, 597, 597]
    assert result["clusters_by_year"]["n"].sum() == 596


def test_a_region_that_lacks_a_kept_cluster_is_named():
    trips = TRIPS.query("region == 'north' or ground > 0")
    result = fishidx.check(
        spec_of(CLUSTERS | {"by": "region", "keep_clusters": "cusk"}, "year"), trips
    )
    assert said(result, "south has no cluster `cusk`, and keeps 0 trips")


@pytest.mark.parametrize(
    ("selection", "trips", "error", "words"),
    [
        (
            CLUSTERS | {"keep_clusters": "cod"},
            TRIPS,
            SpecError,
            "no cluster `cod`. The clusters are",
        ),
        (CLUSTERS, TRIPS.assign(Cluster=1), SpecError, "`into` another name"),
        (CLUSTERS | {"by": "region"}, TRIPS, SpecError, "something else in each `region`"),
        (CLUSTERS | {"by": "year"}, TRIPS, SpecError, "groups cannot be called that"),
        (COMPONENTS, TRIPS, SpecError, "no column `cluster`"),
        (COMPONENTS | {"components": 7}, TRIPS, DataError, "has 6 components"),
        (CLUSTERS, TRIPS[:2].assign(cod=1), DataError, "too few for 3 clusters"),
        (CLUSTERS, TRIPS.assign(**dict.fromkeys(SPECIES[2:], 0)), DataError, "needs two species"),
        (CLUSTERS, TRIPS.assign(cod=0), DataError, "No trip caught `cod`"),
    ],
)
def test_check_refuses_what_cannot_work(selection, trips, error, words):
    with pytest.raises(error, match=words):
        fishidx.check(spec_of(selection), trips)


def section_of(result, **report):
    group = Group({}, dict(result))
    return species_section(group, SelectSpecies(**CLUSTERS), [], Report(**report)).blocks


def test_what_few_vessels_did_is_withheld():
    alone = (TRIPS["ground"] == 2) | ((TRIPS["ground"] == 1) & (TRIPS["year"] == 2002))
    result = select(TRIPS.assign(boat=TRIPS["boat"].mask(alone, 0)))

    def shown(**report):
        blocks = section_of(result, **report)
        composition, years = [block.draw.args[0] for block in blocks if isinstance(block, Plot)][:2]
        table = next(block for block in blocks if isinstance(block, TextTable))
        listed = [row[0] for row in table.rows]
        gaps = years.loc[years["share"].isna(), ["cluster", "year"]].to_numpy().tolist()
        return {*composition["cluster"], *years["cluster"], *listed}, gaps

    assert shown() == ({"cusk", "hake"}, [["hake", 2002]])
    assert shown(confidential=False) == ({"cusk", "hake", "dab"}, [])
    blocks = section_of(result, min_vessels=13)
    assert isinstance(blocks[-1], Paragraph) and not any(
        isinstance(b, Plot | TextTable) for b in blocks
    )


@pytest.mark.parametrize(
    ("selection", "figures"),
    [
        (CLUSTERS, {"cluster_species", "clusters_by_year", "explained"}),
        (COMPONENTS, {"component_species", "components_by_year", "explained"}),
    ],
)
def test_the_report_draws_them(selection, figures, tmp_path):
    hostile = "<b>$x^{"
    spec = spec_of(selection | {"year": "year"}) | {"data": "trips.csv", "standardize": None}
    spec["catches"] = {"columns": [hostile if name == "hake" else name for name in SPECIES]}
    path = write_spec(tmp_path, spec, trips=TRIPS.rename(columns={"hake": hostile}))
    assert cli("run", path, "--jobs", 1).exit_code == 0
    folder = tmp_path / "out/spec/report"
    assert {path.stem for path in folder.glob("*.svg")} == figures
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert re.search("Boggs|Attwood", page) and hostile not in page
