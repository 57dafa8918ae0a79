"""Labels of years in the exports; and what every figure needs of its axes and its thread."""

from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from matplotlib.figure import Figure

from fishidx.base import messages
from fishidx.reporting.content import Plot
from fishidx.reporting.exports import export_files
from fishidx.reporting.figures.drawing import log_axis, render
from fishidx.reporting.figures.gaps import gaps_figure
from fishidx.reporting.groups import Group
from fishidx.reporting.years import year_positions
from fishidx.spec.settings.report import Export


def exported(years, kind="stock-synthesis"):
    index = pd.DataFrame({"year": years, "index": 2.0, "cv": 0.1, "status": "ok"})
    with messages.recorded() as said:
        files = export_files([Group({}, {"index": index})], Export(format=kind))
    rows = b"".join(files.values()).decode().splitlines()[2:]
    return [" ".join(row.split()[:2]) for row in rows], " ".join(each.text for each in said)


@pytest.mark.parametrize("years", [["2003/04", "2004/05"], ["2003-2004", "2004-2005"]])
def test_a_split_year_is_written_as_its_first_and_says_so(years):
    rows, said = exported(years)
    assert rows == ["2003 7", "2004 7"] and f"{years[0]} as 2003" in said


def test_plain_years_need_no_word():
    assert exported([1950, 2003]) == (["1950 7", "2003 7"], "")


@pytest.mark.parametrize(
    "years", [["2003-Q4", "2004-Q1", "2004-Q2"], ["Q4 2003", "Q1 2004", "Q2 2004"]]
)
def test_quarters_are_months_where_the_format_has_them(years):
    assert exported(years)[0] == ["2003 11.5", "2004 2.5", "2004 5.5"]
    rows, said = exported(years, "jabba")
    assert not rows and "not written" in said


@pytest.mark.parametrize(
    "years",
    [[304, 405], ["0304", "0405"], [1920, 2021, 2122], [98, 99, 0, 1], [20031, 20032], ["a", "b"]],
)
def test_no_years_are_made_up(years):
    rows, said = exported(years)
    assert not rows and "recode" in said and not year_positions(years)[1]


@pytest.mark.parametrize("limits", [(0.98, 1.7), (1.001, 1.002), (0.6, 4), (3, 900), (1e-9, 1e9)])
def test_a_log_axis_has_at_least_three_labels(limits):
    axes = Figure().subplots()
    log_axis(axes, "x")
    axes.set_xlim(limits)
    shown = {each.get_text() for each in axes.get_xticklabels()}
    assert 3 <= len(shown) <= 9 and all(limits[0] <= float(each) <= limits[1] for each in shown)


def test_threads_draw_the_same_bytes():
    plot = Plot(name="p", caption="", draw=lambda given: given.subplots().plot([1, 2]), height=1)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(render, [plot] * 6)) == [render(plot)] * 6


def test_the_gaps_of_the_sampling_are_marked():
    cells = {"year": [2001, 2001, 2003], "level": ["a", "b", "a"], "n": 5, "n_positive": [2, 0, 1]}
    gaps_figure([pd.DataFrame(cells).assign(term="area")], figure := Figure())
    marked = {line.get_label(): line.get_xydata().tolist() for line in figure.axes[0].lines}
    assert marked["Trips, but none positive"] == [[2001, 1]]
    assert marked["No trips"] == [[2003, 1]]  # and 2002, which was not sampled, is blank
