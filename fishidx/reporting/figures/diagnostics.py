"""Figures of residuals, of the terms' influence and of refits."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures import BLUE, COLOURS, GREY, ORANGE
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    legend,
    name_ticks,
    panels,
)
from fishidx.reporting.figures.index import SCALED

_DOTS = {"marker": "o", "linestyle": ""}


def normality_figure(histogram: pd.DataFrame, quantiles: pd.DataFrame, figure: Any) -> None:
    parts = list(histogram["part"].unique())
    every = figure.subplots(len(parts), 2, squeeze=False)
    for (left, right), part in zip(every, parts, strict=True):
        title = f"{part.capitalize()} part"
        bars, points = histogram[histogram["part"] == part], quantiles[quantiles["part"] == part]
        width, x = bars["upper"] - bars["lower"], np.linspace(-4, 4, 100)
        left.bar(bars["lower"] + width / 2, bars["n"], width, color=BLUE, alpha=0.7)
        normal = np.exp(-x * x / 2) / np.sqrt(2 * np.pi)
        left.plot(x, bars["n"].sum() * width.iloc[0] * normal, color="black")
        left.set(xlabel="Quantile residual", ylabel="Trips", title=title)
        ends = [points["expected"].min(), points["expected"].max()]
        right.plot(ends, ends, color=GREY, linewidth=0.8)
        right.plot(points["expected"], points["observed"], color=BLUE, markersize=2, **_DOTS)
        right.set(xlabel="Normal quantile", ylabel="Quantile residual", title=title)


def residual_figure(table: pd.DataFrame, figure: Any) -> None:
    terms = list(table.groupby("term", sort=False))
    for axes, (term, rows) in zip(panels(figure, len(terms), 3, sharey=True), terms, strict=True):
        x = np.arange(len(rows))
        for level, style in ((0, "-"), (0.674, ":"), (-0.674, ":")):
            axes.axhline(level, color=GREY, linewidth=0.7, linestyle=style)
        axes.vlines(x, rows["q05"], rows["q95"], color=BLUE, linewidth=0.8)
        axes.bar(x, rows["q75"] - rows["q25"], 0.6, rows["q25"], color=BLUE, alpha=0.5)
        axes.plot(x, rows["mean"], color=ORANGE, markersize=3, **_DOTS)
        name_ticks(axes, rows["level"].tolist())
        axes.set_xlabel("Fitted value" if term == "(fitted)" else label(term))
    figure.supylabel("Quantile residual", fontsize=9)


def step_figure(table: pd.DataFrame, figure: Any) -> None:
    steps, years = [rows for _, rows in table.groupby("step")], Timeline(table["year"])
    every = panels(figure, len(steps), 2 if len(steps) <= 10 else 3, sharex=True, sharey=True)
    for i, (axes, of_step) in enumerate(zip(every, steps, strict=True)):
        if i:
            style: dict[str, Any] = {"color": GREY, "linestyle": "--", "markersize": 2}
            years.line(axes, steps[i - 1], "scaled", label="The step before", **style)
        years.line(axes, of_step, "scaled", markersize=2.5, label="With this term")
        axes.set_title(("+ " if i else "") + label(of_step["term"].iloc[0], 40), loc="left")
        years.finish(axes, ticks=5)
    every[0].set_ylim((0, None))
    figure.supylabel(SCALED, fontsize=9)
    figure.supxlabel("Year", fontsize=9)
    legend(figure, every[-1])


def influence_figure(table: pd.DataFrame, figure: Any) -> None:
    parts, years = list(table.groupby("part", sort=False)), Timeline(table["year"])
    styles = {term: i for i, term in enumerate(table["term"].unique())}
    for axes, (part, rows) in zip(panels(figure, len(parts), 1, sharex=True), parts, strict=True):
        axes.axhline(1, color=GREY, linewidth=0.8)
        for term, of_term in rows.groupby("term", sort=False):
            i = styles[term]
            style = {"markersize": 3, "linestyle": "-" if i < len(COLOURS) else ":"}
            years.line(axes, of_term, "influence", i, label=label(term), **style)
        years.finish(axes, f"Influence on the {_scale(part)}")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    axes.set_xlabel("Year")


def _scale(part: str) -> str:
    return "odds of a catch" if part == "presence" else "catch rate"


def cdi_figure(
    effects: pd.DataFrame, trips: pd.DataFrame, influence: pd.DataFrame, figure: Any
) -> None:
    """Coefficients above, the trips' distribution below them, and the influence beside that."""
    (top, spare), (middle, side) = figure.subplots(
        2, 2, sharex="col", sharey="row", width_ratios=[3, 1], height_ratios=[1, 2]
    )
    spare.remove()
    years, x = Timeline(influence["year"]), np.arange(len(effects))
    top.axhline(1, color=GREY, linewidth=0.8)
    top.vlines(x, *(np.exp(effects["effect"] + k * effects["se"]) for k in (-2, 2)), color=BLUE)
    top.plot(x, np.exp(effects["effect"]), color=BLUE, **_DOTS)
    top.set(ylabel=f"Effect on the\n{_scale(effects['part'].iloc[0])}", xlim=(-0.6, len(x) - 0.4))
    share = trips["n"] / trips.groupby("year")["n"].transform("sum")
    size = min(110 / len(years.x), 220 / len(x), 16) ** 2 * 2.2 / share.max()
    levels = pd.Index(effects["level"]).get_indexer(trips["level"])
    middle.scatter(levels, years.at(trips["year"]), size * share, BLUE, alpha=0.55, linewidths=0)
    name_ticks(middle, effects["level"].tolist(), 30)
    middle.set(xlabel=label(effects["term"].iloc[0], 50), ylabel="Year")
    shown = list(years.position.items())[:: len(years.position) // 10 + 1]
    middle.set_yticks([at for _, at in shown], [label(name) for name, _ in shown], fontsize=9)
    side.axvline(1, color=GREY, linewidth=0.8)
    side.plot(years.series(influence, "influence"), years.x, color=ORANGE, marker="o")
    side.set_xlabel("Influence")


def retrospective_figure(table: pd.DataFrame, figure: Any) -> None:
    axes, years = figure.subplots(), Timeline(table["year"])
    for peel, rows in table.groupby("peel"):
        style = {"color": "black", "linewidth": 2, "zorder": 1} if peel == 0 else {}
        i = int(peel) - 1
        name = f"To {label(rows['year'].iloc[-1])}"
        last = [years.at(rows["year"])[-1] - years.x[0]]
        # With dots as well, since a year between two unsampled ones has no line.
        years.line(axes, rows, "scaled", i, markersize=2, **_DOTS, **style)
        years.line(axes, rows, "scaled", i, label=name, markevery=last, markersize=6, **style)
    years.finish(axes, SCALED, from_zero=True)
    axes.set_xlabel("Year")
    legend(figure, axes, 6)
