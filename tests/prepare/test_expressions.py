import numpy as np
import pytest

from fishidx import DataError, SpecError
from helpers import prepared, said

TRIPS = {
    "id": [1, 2, 3, 4],
    "x": [1.0, 4.0, None, 9.0],
    "mode": ["CB", "PB", "SH", None],
    "code": ["012", "7", "x", "12a"],
    "the date": ["2020-01-31", "2020-06-01", "2021-06-02", None],
}


@pytest.mark.parametrize(
    ("expression", "kept"),
    [
        ("x > 1", [2, 4]),
        ("x != 4", [1, 4]),
        ("not x > 1", [1, 3]),
        ("1 < x <= 4", [2]),
        ("mode in ['CB', 'pb '] and x > 1 or id == 3", [2, 3]),
        ("mode not in ['CB']", [2, 3]),
        ("mode != 'CB'", [2, 3]),
        ("code == 12", [1]),
        ("id in ['01', 4, -1]", [1, 4]),
        ("is_missing(x) or is_missing(mode)", [3, 4]),
        ("`the date` >= '2020-06-01'", [2, 3]),
        ("year(THE_DATE) == 2020", [1, 2]),
        ("-x ^ 2 == -16", [2]),
        ("x == id", [1]),
    ],
)
def test_keep(expression, kept):
    assert prepared(TRIPS, {"keep": expression})[0]["id"].tolist() == kept


@pytest.mark.parametrize(
    ("expression", "values"),
    [
        ("sqrt(x) * 2 + id // 2 - id % 2", [1, 5, np.nan, 8]),
        ("coalesce(x, id)", [1, 4, 3, 9]),
        ("if_else(x > 3, missing(), id)", [1, np.nan, 3, np.nan]),
        ("max(x, 5)", [5, 5, np.nan, 9]),
        ("round(x / 7, 1)", [0.1, 0.6, np.nan, 1.3]),
        ("day_of_year(`the date`)", [31, 153, 153, np.nan]),
        ("(x > 1) * 10", [0, 10, 0, 10]),
    ],
)
def test_derive_numbers(expression, values):
    np.testing.assert_allclose(prepared(TRIPS, {"derive": {"y": expression}})[0]["y"], values)


def test_derive_text():
    frame, _ = prepared(
        TRIPS, {"derive": {"a": "concat(code, '-', id)", "b": "if_else(id > 2, 'late', mode)"}}
    )
    assert frame["a"].tolist() == ["012-1", "7-2", "x-3", "12a-4"]
    assert frame["b"].tolist() == ["CB", "PB", "late", "late"]


def test_a_level_that_never_occurs_is_a_warning():
    assert said(prepared(TRIPS, {"keep": "mode != 'PBB'"})[1], "never 'PBB'", "`PB`")


def test_an_undefined_value_is_a_warning():
    assert said(prepared(TRIPS, {"derive": {"y": "log(x - 2)"}})[1], "undefined in 1 trip")


@pytest.mark.parametrize(
    ("expression", "error", "message"),
    [
        ("mod > 1", SpecError, "prepare.0.keep.*Did you mean `mode`"),
        ("mode = 'CB'", SpecError, "`==`"),
        ("x + 1", SpecError, "not a condition"),
        ("mode > 3", DataError, "`mode` is not a number"),
        ("x > 100", DataError, "No trips are left"),
    ],
)
def test_mistakes(expression, error, message):
    with pytest.raises(error, match=message):
        prepared(TRIPS, {"keep": expression})
