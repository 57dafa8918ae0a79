import contextlib
import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fishidx import DataError
from fishidx.tables.dates import AmbiguousDates, parse_dates
from helpers import prepared

FORMATS = [
    "%Y-%m-%d",
    "%d-%b-%y",
    "%d%b%Y",
    "%Y%m%d",
    "%Y/%m/%d",
    "%Y-%m-%dT%H:%M:%S",
    "%d%b%Y:%H:%M:%S",
    "%B %d, %Y",
    "%d/%m/%Y",
    "%m/%d/%y",
    "%d.%m.%Y %H:%M",
]


@given(st.dates(datetime.date(1950, 1, 1), datetime.date(2049, 12, 31)), st.sampled_from(FORMATS))
def test_every_format_gives_the_day_back(day, pattern):
    decisive = datetime.date(2025, 6, 23)
    days, _ = parse_dates([each.strftime(pattern).upper() for each in (day, decisive)], None)
    assert days.tolist() == [day, decisive]


@settings(max_examples=600)
@given(
    st.lists(
        st.one_of(st.text(max_size=12), st.text("0123456789-/.:junT ", max_size=12)), max_size=3
    ),
    st.sampled_from([None, "excel", "sas", "day-first"]),
)
def test_any_text_gives_days_or_our_own_error(texts, style):
    with contextlib.suppress(AmbiguousDates):
        days, _ = parse_dates(texts, style)
        assert (days.dtype, len(days)) == (np.dtype("datetime64[D]"), len(texts))


def months(column, **source):
    return prepared({"date": column}, {"derive": {"month": "month(date)"}}, data=source)[0][
        "month"
    ].tolist()


def test_day_numbers():
    assert (
        months([45811, 45812.5])
        == months([23895, 23896], dates="sas")
        == months([20250603, 20250604])
        == [6, 6]
    )


@pytest.mark.parametrize(
    ("dates", "setting", "month"),
    [(["03/06/2025"], "day-first", 6), (["03/06/2025"], "month-first", 3), ([23895], "sas", 6)],
)
def test_a_column_that_does_not_decide_needs_the_setting(dates, setting, month):
    with pytest.raises(DataError, match=f"dates: {setting}"):
        months(dates)
    assert months(dates, dates=setting) == [month]


@pytest.mark.parametrize(
    "dates",
    [
        ["23/06/2025", "06/23/2025"],
        ["2025-06-03", "2025-02-30"],
        ["2025-06-03", "soon"],
        [2003, 2004],
    ],
)
def test_what_is_no_date_is_an_error(dates):
    with pytest.raises(DataError, match="`date` is not a date"):
        months(dates)
