import contextlib
import re

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fishidx
from fishidx import SpecError
from fishidx.base import limits, syntax
from fishidx.base.errors import FishidxError
from fishidx.models.formula import parse_formula
from fishidx.prepare.expressions import FUNCTIONS, column_from, condition
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from helpers import ROOT, index_spec, write_spec

WORDS = [
    "x",
    "name",
    "day",
    "1",
    "2.5",
    "1e999",
    "0",
    "'a'",
    "'2020-01-02'",
    "'2020-13-45'",
    "`x`",
    ",",
    "(",
    ")",
    "[",
    "]",
]
WORDS += [
    *"+-*/^%:|=<",
    "==",
    "//",
    "and",
    "not",
    "in",
    "not in",
    "poly(",
    "ns(",
    "factor(",
    "I(",
    "df",
]
NEAR_MISSES = st.lists(st.sampled_from(WORDS + [f"{name}(" for name in FUNCTIONS]), max_size=9).map(
    " ".join
)
LEAVES = st.sampled_from(WORDS[:11])
WELL_FORMED = st.recursive(
    LEAVES,
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from([*"+-*/^%:|<", "==", "!=", "and", "or", "in"]), inner).map(
            lambda given: f"({' '.join(given)})"
        ),
        st.tuples(
            st.sampled_from([*FUNCTIONS, "not ", "-", "poly", "ns", "I", ""]),
            st.lists(inner, max_size=3),
        ).map(lambda given: f"{given[0]}({', '.join(given[1])})"),
    ),
    max_leaves=6,
)
ANY_TEXT = st.one_of(st.text(max_size=30), NEAR_MISSES, WELL_FORMED)
FRAME = pd.DataFrame(
    {"x": [1.0, None, -2.0], "name": ["a", "b", None], "day": ["2020-01-02", None, "2021-03-04"]}
)
TABLE = read_table(Source(), RequiredColumns(others=True), FRAME)


@settings(max_examples=1500)
@given(ANY_TEXT)
def test_an_expression_gives_a_value_or_our_own_error(text):
    for evaluate in (condition, column_from):
        with contextlib.suppress(FishidxError):
            assert len(evaluate(text, TABLE)) == len(FRAME)


@settings(max_examples=1000)
@given(ANY_TEXT)
def test_a_formula_gives_terms_or_our_own_error(text):
    with contextlib.suppress(SpecError):
        assert all(
            variable.columns for term in parse_formula(text).terms for variable in term.variables
        )


@pytest.mark.parametrize(
    "attack",
    [
        "__import__('os').system('x')",
        "x.__class__",
        "(lambda: 1)()",
        "[y for y in x]",
        "open('f')",
        "@x",
        "eval('1')",
        "x; x",
    ],
)
def test_python_is_not_a_language_of_the_spec(attack):
    with pytest.raises(SpecError):
        column_from(attack, TABLE)


def test_the_package_never_calls_an_evaluator():
    pattern = re.compile(r"\b(eval|exec)\(|import (patsy|formulaic)|statsmodels\.formula")
    for path in (ROOT / "fishidx").rglob("*.py"):
        text = path.read_text(encoding="utf-8")
        # A DataFrame's `query` is one; a tree's is not.
        assert not pattern.search(text) and (".query(" not in text or "KDTree" in text), path.name


@pytest.mark.parametrize(
    "text",
    ["(" * 5000 + "x" + ")" * 5000, "x" + " + x" * 5000, "-" * 5000 + "x", "x" + "^x" * 5000],
)
def test_depth_is_limited(text):
    with pytest.raises(SpecError, match=str(limits.EXPRESSION_DEPTH)):
        syntax.parse(text)


@pytest.mark.parametrize(
    ("text", "terms"),
    [
        ("a * b", "a + b + a:b"),
        ("a:b + b + a + b:a", "b + a + a:b"),
        ("(a + b + c)^2 - a:c", "a + b + c + a:b + b:c"),
        ("a / b", "a + a:b"),
        ("~ a + (1 | v) + (1 | a:b)", "a + (1 | v) + (1 | a:b)"),
        ("(1 | a / b)", "(1 | a) + (1 | a:b)"),
        ("ns(log(`a b` + 1), df = 3) + I(x^2)", "ns(log(a b + 1), 3) + I(x ^ 2)"),
    ],
)
def test_formulas_expand_as_in_r(text, terms):
    assert str(parse_formula(text)) == terms


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("a + x^2", "poly"),
        ("a + (b - 1):c", "intercept"),
        ("(x:z | v)", "needs plain numbers"),
        ("y ~ a", "right-hand side"),
        ("a + offset(log(e))", "effort"),
        ("a + sqr(x)", "sqrt"),
        ("soak time", "backticks"),
    ],
)
def test_a_wrong_formula_says_what_to_write(text, advice):
    with pytest.raises(SpecError, match=advice):
        parse_formula(text)


@pytest.mark.parametrize(
    "formula", ["~ year + area", "0 + factor(year) + area", "year + area - 1", "-1 + year + area"]
)
def test_a_formula_as_r_writes_it_gives_the_same_index(tmp_path, trips, formula):
    spec = write_spec(tmp_path, {"data": "trips.csv", **index_spec(formula=formula)}, trips=trips)
    assert fishidx.standardize(spec)["index"].equals(
        fishidx.standardize(spec, overrides={"standardize.formula": "year + area"})["index"]
    )


@pytest.mark.parametrize(
    ("settings", "hint"),
    [
        ({"family": "truncated-poisson"}, False),
        ({"family": "delta-negative-binomial"}, False),
        ({"formula": "year + cs(depth)"}, False),
        ({"family": "delta-lognromal"}, True),
    ],
)
def test_a_hint_mends_a_typo_and_never_leads_to_another_model(trips, settings, hint):
    with pytest.raises(fishidx.SpecError) as raised:
        fishidx.check(index_spec(**settings), trips)
    assert ("Did you mean" in str(raised.value)) == hint
