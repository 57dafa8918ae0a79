"""No key is ignored in silence: it changes a result, or the run says that it does not apply."""

import re
import typing

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.commands.schema import json_schema
from fishidx.models.families import FAMILIES
from fishidx.spec.faults import section_at
from fishidx.spec.load import load_spec
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.term_selection import Selection
from helpers import make_trips, said, standardize
from truth.judging import WHOLE
from truth.key_cases import (
    GROUPS,
    INDEX,
    SELECTION,
    STANDARDIZE,
    WITH_CATCHES,
    effect_of,
    write_tables,
)

CASES = [
    pytest.param(command, spec, key, *(case if isinstance(case, tuple) else (case, {})), id=key)
    for command, spec, cases in GROUPS
    for key, case in cases.items()
]
REPORT = {"title": "Cod", "catch_unit": "t", "effort_unit": "days", "length_unit": "mm"}
REPORT |= {"confidential": False, "min_vessels": 50, "compare": "other", "max_revision_pct": 0.01}
REPORT |= {"sensitivity": "other", "bridge": "other", "groups": "hook"}
EXPORT = {"format": "r4ss", "fleet": 2, "month": 1, "scaled": True, "terminator": True}
EXPORT |= {
    "first_year": 1999,
    "last_year": 2009,
    "error": "canonical",
    "min_cv": 2,
    "added_cv": 0.2,
}
# Keys whose effect is not a change in one run's tables. Each has a test of its own below.
OTHERS = {"Spec.extends", "Spec.output", "IndexSettings.average", "Selection.type3_guard"}
OTHERS |= {"KeepSingle.columns", "KeepSingle.key", "Step.keep_single", "Vessels.column"}
OTHERS |= {"Convert.unmatched", "Convert.includes_effort", "LengthWeight.a", "Simulate.results"}
OTHERS |= {
    "Lengths.measured",
    "Calibrate.vessel",
    "Spec.report",
    "Report.exports",
    "Report.formats",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_tables(path := tmp_path_factory.mktemp("keys"))
    return path


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def run(command, spec, overrides):
    return getattr(fishidx, command.replace("-", "_"))(spec, overrides=overrides)


def differ(one, other):
    """The log is left out, since it repeats the spec."""
    names = (set(one) | set(other)) - {"data_log"}
    return any(
        name not in one or name not in other or not one[name].equals(other[name]) for name in names
    )


def look_up(result, name):
    """A table or a `table.column`; None if the result lacks it."""
    table, _, column = name.partition(".")
    if table not in result or (column and column not in result[table]):
        return None
    return result[table][[column]] if column else result[table]


def agree(one, other):
    """Up to the tolerance of a fit, so that rounding does not pass for an effect."""
    try:
        pd.testing.assert_frame_equal(one, other, rtol=1e-6, atol=1e-9, check_dtype=False)
    except AssertionError:
        return False
    return True


@pytest.fixture(scope="module")
def plain_runs():
    """Many cases share the run without their key."""
    return {}


@pytest.mark.parametrize(("command", "spec", "key", "value", "needs"), CASES)
def test_a_key_changes_the_result_that_it_is_for(command, spec, key, value, needs, plain_runs):
    if (setting := repr((command, spec, needs))) not in plain_runs:
        plain_runs[setting] = run(command, spec, needs)
    before, after = plain_runs[setting], run(command, spec, needs | {key: value})
    changes, keeps = effect_of(key)
    old, new = look_up(before, changes), look_up(after, changes)
    assert old is not None or new is not None, f"neither run has `{changes}`"
    assert not agree(old, new), f"`{changes}` is the same"
    if keeps:
        assert agree(look_up(before, keeps), look_up(after, keeps)), f"`{keeps}` has changed"


def test_every_key_of_the_schema_has_a_case():
    schema, tried = json_schema(), set(OTHERS)
    every = {
        f"{each['title']}.{key}"
        for each in (schema, *schema["$defs"].values())
        for key in each["properties"]
    }
    for case in CASES:
        path = case.id.split(".")
        tried |= {f"{section_at(path[:i]).__name__}.{path[i]}" for i in range(len(path))}
    tried |= {f"Report.{key}" for key in REPORT} | {f"Export.{key}" for key in EXPORT}
    tried |= {
        f"{name}.{key}" for name in ("LengthTable", "GridSource") for key in Source.model_fields
    }
    tried |= {f"Catches.{key}" for key in Source.model_fields}  # read by the same function
    assert every - tried == set()


_SOME_ROWS = INDEX["diagnostics"] | {"residual_rows": 50}  # the seed picks them
_SPACE = {"x": "depth", "y": "hours", "mesh": {"vertices": 30}, "cell": 5, "spatiotemporal": "none"}
_STRATA = {"strata": {"column": "area", "area": "km"}, "formula": None, "diagnostics": {}}
_OF_TWO_PARTS = "presence positive firth presence_offset"
_OF_A_GRID = "index.weight index.total index.regions"
_OF_A_LIKELIHOOD = "dispersion.presence dispersion.positive weights.sampling"


def _refused_with_counts(family):
    """`compare_families` is tried with `tweedie`, which is not of counts."""
    of_parts = "weights.sets" if FAMILIES[family].has_presence else _OF_TWO_PARTS
    return f"{_OF_A_GRID} compare_families {of_parts}"


# Each is some keys of `standardize`, and the keys that are refused beside them.
CONTEXTS = [
    ({"family": family, "catch": "count"}, _refused_with_counts(family))
    for family in FAMILIES
    if FAMILIES[family].is_of_counts
]
CONTEXTS += [
    ({"family": "delta-gamma"}, f"{_OF_A_GRID} weights.sets"),
    ({"family": "tweedie"}, f"{_OF_A_GRID} {_OF_TWO_PARTS}"),
    ({"family": "poisson-link-gamma"}, f"{_OF_A_GRID} {_OF_A_LIKELIHOOD} firth weights.sets"),
    (
        {"family": "lognormal", "catch": "depth", "diagnostics": _SOME_ROWS},
        f"{_OF_A_GRID} {_OF_TWO_PARTS} weights.sets",
    ),
    (
        {"family": "gamma", "catch": "depth", "diagnostics": _SOME_ROWS},
        f"{_OF_A_GRID} {_OF_TWO_PARTS}",
    ),
    ({"formula": "year"}, f"{_OF_A_GRID} weights.sets"),
    ({"formula": None, "presence": "year", "positive": "year"}, f"{_OF_A_GRID} weights.sets"),
    ({"index": {"average": "response", "grid": "grid.csv"}}, "formula index.at weights.sets"),
    (
        {"space": _SPACE, "index": {"average": "response"}, "family": "poisson", "catch": "count"},
        f"{_OF_TWO_PARTS} {_OF_A_LIKELIHOOD} compare_families index.weight index.regions",
    ),
    (
        {"family": "stratified-mean"} | _STRATA,
        f"{_OF_A_GRID} formula presence positive compare_families index.variance index.at "
        "weights.sampling weights.sets",
    ),
]
# `vessel` only hides names in the report, and the others cannot be set on their own.
_NOT_ALONE = ("year", "catch", "family", "vessel", "strata", "diagnostics.map", "index.grid")
_NOT_ALONE += ("within_year.parts", "index.areas")
ANYWHERE = {
    k: v[0] if isinstance(v, tuple) else v
    for k, v in STANDARDIZE.items()
    if not k.startswith(_NOT_ALONE)
}


def names_key(message, key):
    """In backticks, after the location. `weights.sets` may be called `weights` or `sets`."""
    problem = message.partition("`: ")[2]
    names = [name for name in key.split(".") if name not in ("index", "selection")]
    if names[0] == "dispersion":  # `presence` and `positive` would name other keys
        names = names[:1]
    return any(re.search(rf"`{name}[`:]", problem) for name in names)


def silent_and_refused(spec, values):
    """The keys of `standardize` that have no effect and give no warning, and those refused."""
    plain, silent, refused = run("standardize", spec, {}), [], set()
    for key, value in values.items():
        override = {f"standardize.{key}": value}
        try:
            result = run("standardize", spec, override)
        except fishidx.SpecError as error:
            assert names_key(str(error), key), f"{key}: {error}"
            refused.add(key)
            continue
        is_new = load_spec(spec, list(override.items())).spec != load_spec(spec).spec
        news = [text for text in result.warnings if text not in plain.warnings]
        if is_new and not (differ(plain, result) or any("does not apply" in text for text in news)):
            silent.append(key)
    return silent, refused


@pytest.mark.parametrize(
    ("context", "refused"),
    [pytest.param(*each, id=str(each[0])) for each in CONTEXTS[:: 1 if WHOLE else 3]],
)
def test_no_key_of_an_index_is_silent_beside_any_family(context, refused):
    spec = {"data": "trips.csv", "standardize": INDEX | context}
    family = FAMILIES.get(context.get("family", "delta-lognormal"))
    refused += " repeated" * (context.get("family") != "lognormal")
    refused += " clusters index.clusters" * (family is None)
    refused += " estimation" * bool(
        family and ("space" in context or not family.has_pseudo_likelihood)
    )
    assert silent_and_refused(spec, ANYWHERE) == ([], set(refused.split()))


@pytest.mark.parametrize("method", typing.get_args(Selection.model_fields["method"].annotation))
def test_no_key_of_a_selection_is_silent_beside_any_method(method):
    selection = {"method": method, "candidates": ["depth", "gear"]}
    values = {
        key: value[0] if isinstance(value, tuple) else value for key, value in SELECTION.items()
    }
    values = {f"selection.{k}": v for k, v in (values | {"type3_guard": True}).items()}
    spec = {"data": "trips.csv", "standardize": INDEX | {"selection": selection}}
    assert silent_and_refused(spec, values) == ([], set())


STUDY = {
    "model": "negative-multinomial",
    "replicates": 2,
    "grid": {"mean": 5, "rho": 2, "r": 1, "stations": 9},
}
OPERATING = {"model": "operating", "replicates": 2, "operating": {"years": 3, "trips": 50}}
SELECT = WITH_CATCHES | {"select_species": {"method": "association", "year": "year"}}


@pytest.mark.parametrize(
    ("command", "spec", "key", "value"),
    [
        ("check", {"data": "trips.csv"}, "data.sheet", "one"),
        ("check", {"data": "trips.csv"}, "data.missing", {"nowhere": [1]}),
        ("check", {"data": {"path": "book.xlsx", "sheet": "one"}}, "data.encoding", "cp1252"),
        ("check", WITH_CATCHES, "catches.blank", "zero"),
        ("check", WITH_CATCHES, "catches.length", {"column": "cm", "sex": "sex"}),
        ("check", {"data": "trips.csv", "catches": {"columns": "count"}}, "catches.decimal", ","),
        (
            "check",
            {"data": "trips.csv", "catches": {"columns": "count"}},
            "catches.repeats",
            "once",
        ),
        ("simulate", {"simulate": STUDY}, "audit.accept", {"one-year": "year"}),
        ("select-species", SELECT, "select_species.cutoff", 0.5),
        ("select-species", SELECT, "select_species.keep_clusters", "dab"),
        ("select-species", SELECT, "select_species.count_target", True),
        ("simulate", {"simulate": STUDY}, "simulate.grid.phi", 2),
        ("simulate", {"simulate": STUDY}, "simulate.operating.years", 3),
        (
            "simulate",
            {"simulate": OPERATING, "standardize": {"year": "year"}},
            "simulate.interval",
            "normal",
        ),
        ("check", {"data": "trips.csv"}, "report.exports", [{"format": "jabba", "month": 1}]),
    ],
)
def test_a_key_that_does_not_apply_is_a_warning(command, spec, key, value):
    assert not any("does not apply" in text for text in run(command, spec, {}).warnings)
    assert any("does not apply" in text for text in run(command, spec, {key: value}).warnings)


def test_a_stored_spec_with_all_its_defaults_has_no_inapplicable_key(tmp_path):
    fishidx.standardize(
        {"data": "trips.csv", "standardize": INDEX | {"family": "tweedie"}}, out=tmp_path
    )
    assert not said(fishidx.standardize(tmp_path / "standardize/spec.yaml"), "does not apply")


def test_the_keys_of_a_report_change_its_files(tmp_path, monkeypatch):
    keys = INDEX | {
        "by": "gear",
        "vessel": "vessel",
        "formula": "year + vessel",
        "family": "poisson",
    }
    keys["diagnostics"] = INDEX["diagnostics"] | {"map": {"longitude": "lon", "latitude": "lon"}}
    spec = WITH_CATCHES | {
        "standardize": keys,
        "report": {"compare": tmp_path / "same", "groups": "net"},
    }
    spec["catches"] = spec["catches"] | {"length": "cm"}
    for name, more in (
        ("run", {}),
        ("same", {"prepare": [{"keep": "trip > 0"}]}),
        ("other", {"target": "dab"}),
    ):
        fishidx.standardize(spec | more, out=tmp_path / name)
    # What a figure is drawn from stands in for the figure, which takes far longer.
    monkeypatch.setattr("fishidx.commands.report.page_files", _described)
    monkeypatch.setattr("fishidx.reporting.page._address", lambda name, files: name)

    def files(**settings):
        result = fishidx.report(spec | {"report": spec["report"] | settings}, out=tmp_path / "run")
        written = (
            path for path in result.folder.iterdir() if path.name not in ("run.json", "spec.yaml")
        )
        return {path.name: path.read_bytes() for path in written}

    plain = files()
    for key, value in REPORT.items():
        assert files(**{key: tmp_path / value if value == "other" else value}) != plain, key
    plain = {name: files(exports=[name]) for name in ("jabba", "stock-synthesis")}
    for key, value in EXPORT.items():
        name = "jabba" if key.endswith("year") else "stock-synthesis"
        assert files(exports=[{"format": name, key: value}]) != plain[name], key


def _described(title, sections):
    with pd.option_context("display.max_rows", None, "display.max_columns", None):
        return {"report.html": re.sub(r"0x\w+", "", repr((title, sections))).encode()}


def test_the_other_keys_have_their_effect(folder, tmp_path):
    spec = {"data": "trips.csv", "standardize": INDEX}
    assert differ(
        run("standardize", spec, {}), run("standardize", spec | {"extends": "base.yaml"}, {})
    )
    assert load_spec(spec | {"output": tmp_path}).output == tmp_path
    rows = pd.DataFrame({"a": [1, 1, 2], "b": [1, 2, 3], "c": [1, 1, 1]})
    for key, columns, n in (("a", "b", 1), ("b", "a", 3)):
        step = {"keep_single": {"key": key, "columns": columns}}
        assert len(fishidx.check({"prepare": [step]}, rows)["trips"]) == n
    ships = {"column": "gear", "new": "net"}
    convert = {"factors": "factors.csv", "vessel": ships, "count": "catch", "species": "area"}
    spec |= {"prepare": [{"convert": convert}]}
    with pytest.raises(fishidx.DataError, match="unmatched"):
        run("standardize", spec, {})
    kept = {"prepare.0.convert.unmatched": "keep", "standardize.effort": None}
    assert not said(run("standardize", spec, kept), "per unit of effort")
    assert said(
        run("standardize", spec, kept | {"prepare.0.convert.includes_effort": False}),
        "per unit of effort",
    )
    with pytest.raises(fishidx.SpecError, match="no row has `area` net"):
        run("standardize", spec, {"prepare.0.convert.vessel.column": "area"})
    with pytest.raises(fishidx.DataError, match="holds no results"):
        fishidx.simulate({"simulate": {"model": "fitted", "results": tmp_path}})


def test_the_guard_refuses_an_interaction_that_weakens_a_main_effect():
    trips, rng = make_trips(1500), np.random.default_rng(2)
    trips["gear"] = np.where(
        rng.random(1500) < np.where(trips["area"] == "east", 0.5, 0.03), "net", "hook"
    )
    effect = np.where(trips["area"] == "east", 1, -0.5) * (trips["gear"] == "net")
    trips["catch"] = rng.lognormal(effect, 0.5)
    selection = {"method": "forward", "candidates": "gear", "interactions": "all"}
    plain, guarded = (
        standardize(
            trips, family="lognormal", effort=None, selection=selection | {"type3_guard": each}
        )
        for each in (False, True)
    )
    assert (
        "area:gear" in plain["fit"]["formula"][0]
        and "area:gear" not in guarded["fit"]["formula"][0]
    )
