"""The quick charts, against Matplotlib's drawing of the same functions."""

import io
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.image import imread

import fishidx
from fishidx.reporting.content import plot, plots_of
from fishidx.reporting.figures.drawing import BLUE, is_quick, name_ticks, render
from fishidx.reporting.figures.gaps import gaps_figure
from fishidx.reporting.sketch.arrangement import Sketch, quick
from fishidx.reporting.sketch.marks import Discs, Strokes, Words, text_width
from fishidx.reporting.sketch.scales import Scale
from helpers import index_spec


def test_every_quick_figure_has_the_limits_that_matplotlib_gives_it(tmp_path, trips, monkeypatch):
    plots = []
    monkeypatch.setattr(
        "fishidx.commands.report.page_files", lambda _, own: plots.extend(plots_of(own)) or {}
    )
    spec = index_spec(formula="year + depth", diagnostics={"retrospective": 1})
    fishidx.standardize(spec, trips[trips["year"] != 2003], out=tmp_path)
    fishidx.report(spec, out=tmp_path)
    assert len(plots) > 10 and all(map(is_quick, plots))
    for own in plots:
        own.draw(figure := Figure())
        own.draw(sketch := Sketch(500, 300))
        charts = [chart for chart in sketch.charts.flat if not chart.is_removed]
        for axes, chart in zip(figure.axes, charts, strict=True):
            for theirs, ours in ((axes.get_xlim(), chart.x), (axes.get_ylim(), chart.y)):
                assert ours.limits() == pytest.approx(theirs, abs=0.06 * np.ptp(theirs)), own.name


@quick
def dot(x, y, figure):
    axes = figure.subplots()
    axes.plot([x], [y], color=BLUE, marker="o", markersize=8)
    axes.set(xlim=(0, 10), ylim=(-1, 1))


def test_a_point_stands_at_its_ticks_in_both_files():
    dot(8, 0.5, sketch := Sketch(518.4, 144))
    marks, _, height = sketch.finish()
    ticks = {own.text: own for own in marks if isinstance(own, Words)}
    ((x, y),) = next(own.centres for own in marks if isinstance(own, Discs))
    assert x == pytest.approx(ticks["8"].x) and y == pytest.approx(ticks["0.5"].y + 3.3, abs=0.5)
    png, svg = render(plot("p", "", dot, 8, 0.5, height=2))
    circle = ElementTree.fromstring(svg).find(".//{*}circle")
    pixels = imread(io.BytesIO(png))
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 0.5)
    for found in (
        [float(circle.get("cx")), float(circle.get("cy"))],
        [columns.mean() * 72 / 200, rows.mean() * 72 / 200],
    ):
        assert found == pytest.approx([x, height - y], abs=0.5)


@pytest.mark.parametrize("ends", [(0, 1e-9), (0.9991, 1.0004), (-3, 7), (0, 4e12), (5, 5), (0, 0)])
def test_each_tick_is_labelled_with_its_value(ends):
    (scale := Scale(18)).include([*ends, np.nan, np.inf])
    values, labels = zip(*scale.ticks(200), strict=True)
    read = [float(own.replace("−", "-")) for own in labels]
    assert len(set(read)) > 2 and read == pytest.approx(values, rel=1e-9, abs=1e-9 * np.ptp(values))


def test_a_line_breaks_at_a_gap():
    sketch = Sketch(200, 100)
    sketch.subplots().plot(range(5), [1, 2, np.nan, 3, 4], color=BLUE)
    line = next(own for own in sketch.finish()[0] if isinstance(own, Strokes))
    assert [len(piece) for piece in line.pieces] == [2, 2]


def test_long_names_under_an_axis_are_whole_and_on_the_figure():
    names, sketch = [f"-0.000{n}26 to -0.0000{n}51" for n in range(10)], Sketch(518, 150)
    for axes in sketch.subplots(1, 3):
        axes.bar(range(10), 1, color=BLUE)
        name_ticks(axes, names)
    shown = [own for own in sketch.finish()[0] if isinstance(own, Words) and own.angle]
    assert [own.text for own in shown] == names * 3
    assert all(min(own.x, own.y) > text_width(own.text, own.size) * 0.707 for own in shown)


def test_the_gaps_of_the_sampling_are_marked():
    cells = {"year": [2001, 2001, 2003], "level": ["a", "b", "a"], "n": 5, "n_positive": [2, 0, 1]}
    gaps_figure([pd.DataFrame(cells).assign(term="area")], figure := Figure())
    marked = {own.get_label(): own.get_xydata().tolist() for own in figure.axes[0].lines}
    assert marked["Trips, but none positive"] == [[2001, 1]]
    assert marked["No trips"] == [[2003, 1]]  # and 2002, which was not sampled, is blank
