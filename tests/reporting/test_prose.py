"""Headers, the sentences of the methods, and the trend."""

import re
import shutil

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import fishidx
from fishidx.base.outputs.headers import header
from fishidx.reporting.prose.citations import cited_in
from fishidx.reporting.prose.markup import code, spans
from fishidx.reporting.prose.preparation import SENTENCES, data_methods, log_in_words
from fishidx.reporting.prose.trend import trend_of, trend_sentence
from fishidx.spec.fields import leaves
from fishidx.spec.root import Spec
from fishidx.spec.settings.steps import Step
from helpers import ROOT

PERIODS = {"date": "day", "periods": [["2001-02-03", "2001-04-05", "reef"]], "region": "zone"}
STEPS = {
    "keep": "`sea depth` > 30",
    "rename": {"Tiefe": "depth"},
    "derive": {"work": "hooks * hours"},
    "bin": {"column": "c", "into": "d", "edges": [6.5, 8], "labels": ["lo", "mid", "hi"]},
    "recode": {"column": "c", "map": {"FL": "east"}, "groups": {"west": ["LA"]}, "others": "rest"},
    "fishing_year": {"date": "day", "starts": "07-01", "into": "fy"},
    "season": {"month": "mo", "seasons": {"wet": [1]}},
    "exclude_periods": PERIODS,
    "mark_periods": PERIODS | {"into": "ban", "inside": "shut", "outside": "free"},
    "core_vessels": {"vessel": "v", "year": "yr", "share": 0.75, "min_years": 4, "by": "zone"},
    "trim": {"columns": ["hooks", "lines"], "quantile": 0.99},
    "keep_single": {"columns": ["gear"], "key": "trip"},
    "target_share": {"into": "aim", "edges": [0.3]},
    "join": {"table": "rain.csv", "key": "yr", "columns": {"mm": "rain"}, "lag": {"years": 2}},
    "convert": {"factors": "f.csv", "vessel": {"column": "v", "new": "B"}, "count": "number"},
}
IN_OTHER_WORDS = {"07-01": "1 July", "1": "Jan", "0.75": "75%", "years": "2 years"}


def in_words(prepare, private=frozenset(), **more):
    spec = Spec.model_validate({"prepare": prepare, **more})
    rules = ["read: t.csv", *(f"{next(iter(step))}: ..." for step in prepare)]
    log = pd.DataFrame({"rule": rules, "n": 100 - 10 * np.arange(len(rules))})
    return data_methods(log_in_words(log, spec, private), spec, None, private, "trip")


def values(settings):
    if isinstance(settings, dict):
        return [each for value in settings.values() for each in values(value)]
    return [str(each) for each in leaves(settings)]


@pytest.mark.parametrize("action", Step.model_fields)
def test_a_step_can_be_repeated_from_its_sentence(action):
    assert action in {*SENTENCES, "convert"}
    text = in_words([{action: STEPS[action]}])
    assert "{" not in text and text.endswith("which left 90 trips.")
    for value in values(STEPS[action]):
        assert IN_OTHER_WORDS.get(value, value) in text


@pytest.mark.parametrize(
    "more",
    [
        {"prepare": [{"keep": "depth > 1 and " * 40 + "skipper != 'Ahab'"}]},
        {"prepare": [{"recode": {"column": "skipper", "map": {"Ahab": "x"}}}]},
        {
            "prepare": [
                {"convert": STEPS["convert"] | {"vessel": {"column": "skipper", "new": "Ahab"}}}
            ]
        },
        {"prepare": [], "data": {"path": "t.csv", "missing": {"skipper": "Ahab"}}},
        {
            "prepare": [],
            "catches": {"key": "t", "species": "s", "amount": "n * (skipper != 'Ahab')"},
        },
    ],
)
def test_the_methods_name_no_vessel_that_the_spec_does(more):
    assert "Ahab" in in_words(**more) and "Ahab" not in in_words(**more, private={"skipper"})


def test_a_folder_of_the_first_release_reads_in_words(tmp_path):
    shutil.copytree(ROOT / "tests/fixtures/format_1", tmp_path / "out")
    html = (fishidx.report({}, out=tmp_path / "out").folder / "report.html").read_text("utf-8")
    headers = re.findall("<th(?: [^>]*)?>(.*?)</th>", html)
    assert "Positive trips" in headers and not [header for header in headers if "_" in header]
    assert (
        "The data were read from" in html and "read: " not in html and "Selection of trips." in html
    )


@pytest.mark.parametrize(
    ("column", "words"),
    [
        ("p_f", "p-value of F"),
        ("n_vessels", "Number of vessels"),
        ("new_thing_pct", "New thing (%)"),
        ("count_inverse_se", "Count inverse, standard error"),
        ("median_cv_mcse", "Median CV, Monte Carlo error"),
        ("M1,1", "M1,1"),
    ],
)
def test_a_header_is_in_words_listed_or_not(column, words):
    assert header(column) == words


@pytest.mark.parametrize("name", ["depth", "`sea depth` > 3", "a`b"])
def test_a_name_keeps_its_backticks(name):
    assert spans(f"of {code(name)}.") == [("of ", False), (name, True), (".", False)]


def test_only_what_is_cited_is_listed():
    found = cited_in("by Goodman's (1960) rule (Thorson and Kristensen 2016), in Wood 20170")
    assert [each.split(",")[0] for each in found] == ["Goodman", "Thorson"] and "2016" in found[1]


def index_of(years, scaled):
    return pd.DataFrame({"year": years, "scaled": scaled, "n": 10})


def test_the_trend_is_that_of_a_regression_over_the_years_with_a_catch():
    years = np.array([2000, 2001, 2002, 2007, 2008, 2012])
    scaled = np.exp(-0.1 * (years - 2005) + np.random.default_rng(1).normal(0, 0.1, 6))
    line = sm.OLS(np.log(scaled), sm.add_constant(years)).fit()
    index = index_of([*years, 2013], [*scaled, 0])
    trend = trend_of(index)
    wanted = 100 * np.expm1([line.params[1], *line.conf_int()[1]])
    assert [trend.change, trend.lower, trend.upper] == pytest.approx(wanted)
    assert f"2000 to 2012 the index fell by {-wanted[0]:.1f}%" in trend_sentence(index, "its mean")


@pytest.mark.parametrize(
    ("years", "scaled", "words"),
    [
        ([2001, 2002, 2003, 2004], [0.5, 1.5, 1.4, 0.6], "no clear trend"),
        ([2001, 2002, 2003], [1.0, 1.0, 1.0], "no clear trend"),
        ([2001, 2002, 2003], [0.5, 1.0, 2.0], "rose by 100.0% a year"),
        ([98, 99, 0, 1], [0.5, 1.0, 1.2, 1.3], "highest in 1,"),
        ([2001], [1.0], "shows no trend"),
    ],
)
def test_no_trend_is_claimed_that_the_years_do_not_show(years, scaled, words):
    assert words in trend_sentence(index_of(years, scaled), "its mean")
