"""Every pair of settings of `standardize` finds the true index, or is excused by name."""

import pickle

import numpy as np
import pytest
from filelock import FileLock

import fishidx
from truth.covering import pairs_of
from truth.excused import KNOWN_BIAS, REFUSED, WARNED, excuse
from truth.index_runs import RUNS, SETTINGS, allowed, estimate, fishery_for, spec_for, true_index
from truth.judging import (
    WHOLE,
    Series,
    Z,
    pooled_misses,
    pooled_z_scores,
    runs_to_test,
    trend_errors,
)

CHOSEN = runs_to_test(RUNS, quick=[0, 2, 4, 7, 10, 12, 13, 17, 18, 20, 114])


@pytest.fixture(scope="session")
def estimated(tmp_path_factory, worker_id):
    """Each run is made once, for its own test and the pooled ones, whichever process has them."""
    shared = tmp_path_factory.getbasetemp()
    shared = shared if worker_id == "master" else shared.parent

    def once(run, seed):
        file = shared / f"truth-{seed}.pickle"
        with FileLock(file.with_suffix(".lock")):
            if not file.exists():
                file.write_bytes(pickle.dumps(estimate(run, seed, tmp_path_factory.mktemp("run"))))
        return pickle.loads(file.read_bytes())

    return once


@pytest.mark.parametrize(("run", "seed"), CHOSEN)
def test_the_true_index_is_found(run, seed, estimated, record_property):
    groups, warnings = estimated(run, seed)
    refusal, warning = excuse(REFUSED, seed), excuse(WARNED, seed)
    errors = [group for group in groups if isinstance(group, str)]
    assert bool(errors) == bool(refusal) and all(refusal in error for error in errors), errors
    misses = {kind for group in groups if isinstance(group, Series) for kind in group.misses()}
    if warning:
        assert any(warning in text for text in warnings), warnings
    elif cause := excuse(KNOWN_BIAS, seed):
        assert misses == {"slope"}
        pytest.xfail(f"The slope is off by over {Z:g} standard errors, with no warning. {cause}")
    else:
        assert not misses, warnings
    record_property("truth", "refused" if refusal else "excused" if warning else "found")


@pytest.fixture
def every_series(estimated):
    """From the last run backwards, so as not to wait behind a process that is still making them."""
    runs = [each.values for each in reversed(CHOSEN) if not excuse(WARNED, each.values[1])]
    return [group for run in runs for group in estimated(*run)[0] if isinstance(group, Series)]


@pytest.mark.parametrize("kind", ["years", "slope", "level"])
def test_the_pooled_z_scores_have_a_mean_near_0(kind, every_series, record_property):
    n, mean, sd = pooled_z_scores(every_series)[kind]
    record_property("z-scores", f"{kind}: {n} z-scores, mean {mean:.2f}, SD {sd:.2f}")
    assert f"mean of {kind}" not in pooled_misses(every_series)


_BIASED = pytest.mark.xfail(WHOLE, reason="Many models bias the slope a little", strict=True)


@pytest.mark.parametrize("kind", ["years", pytest.param("slope", marks=_BIASED), "level"])
def test_the_pooled_z_scores_have_an_sd_near_1(kind, every_series):
    assert f"SD of {kind}" not in pooled_misses(every_series)


SPOILED = {
    "doubled": ("mean of level", lambda series: series._replace(index=2 * series.index)),
    "tripled CV": ("SD of years", lambda series: series._replace(cv=3 * series.cv)),
    "halved CV": ("SD of years", lambda series: series._replace(cv=series.cv / 2)),
    "false trend": (
        "mean of slope",
        lambda series: series._replace(index=series.index * 1.03 ** (series.time - 3.5)),
    ),
}


@pytest.mark.parametrize("fault", SPOILED)
def test_a_spoiled_index_would_fail(fault, every_series):
    kind, spoil = SPOILED[fault]
    assert kind in pooled_misses(map(spoil, every_series))


def test_the_chosen_runs_have_fields_and_random_slopes():
    runs = [each.values[0] for each in CHOSEN if not excuse(REFUSED | WARNED, each.values[1])]
    assert any(run["fields"] in ("iid", "ar1") for run in runs)
    assert any(run["vessels"] == "slopes" for run in runs)


def test_the_runs_cover_every_pair_that_is_allowed():
    covered = set().union(*map(pairs_of, RUNS))
    levels = [(name, value) for name, values in SETTINGS.items() for value in values]
    order = list(SETTINGS)
    plain = {name: values[0] for name, values in SETTINGS.items()} | {"selection": "forward"}
    plains = [plain, plain | {"average": "grid"}]
    plains += [
        plain | more for plain in plains for more in ({"family": "tweedie"}, {"selection": None})
    ]
    plains += [plain | {"family": "tweedie"} for plain in plains]
    plains += [
        plain | more for plain in plains for more in ({"vessels": "random"}, {"family": "gamma"})
    ]
    plains += [plain | {"family": "gamma"} for plain in plains]
    pairs = {(a, b) for a in levels for b in levels if order.index(a[0]) < order.index(b[0])}
    assert {
        pair for pair in pairs if any(allowed(plain | dict(pair)) for plain in plains)
    } == covered


def test_the_nominal_rate_would_be_a_miss(tmp_path):
    """The suite can fail: without the terms, the same fishery is judged to be missed."""
    run = {name: values[0] for name, values in SETTINGS.items()}
    fishery = fishery_for(run, 1)
    spec = spec_for(run, fishery, tmp_path)
    spec["standardize"] |= {"formula": "year", "effort": None}
    index = fishidx.standardize(spec, fishery.trips, fishery.catches)["index"]
    assert (
        np.abs(trend_errors(index["index"], true_index(run, fishery, "north"), index["cv"])).max()
        > Z
    )


@pytest.mark.parametrize(("family", "hours"), [("gamma", 5.0), ("delta-gamma", 0.0)])
def test_a_fault_in_a_trip_that_only_a_replicate_could_select_is_explained(family, hours, tmp_path):
    run = {name: values[0] for name, values in SETTINGS.items()}
    run |= {"family": family, "trips": "association"}
    fishery = fishery_for(run, 1)
    stray = fishery.trips.iloc[0].to_dict() | {"trip": 0, "hours": hours}
    fishery.trips.loc[len(fishery.trips)] = stray
    spec = spec_for(run, fishery, tmp_path)
    assert (fishidx.standardize(spec, fishery.trips, fishery.catches)["index"]["cv"] > 0).all()
    spec["standardize"]["index"] |= {"variance": "bootstrap", "bootstrap": {"reselect": "trips"}}
    with pytest.raises(fishidx.DataError, match=r"(?s)is 0 in 1 trip.*`reselect: trips`"):
        fishidx.standardize(spec, fishery.trips, fishery.catches)
