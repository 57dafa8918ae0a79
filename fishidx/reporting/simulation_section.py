"""The section, and the figures, of a simulation study."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.blocks import Block, Checks, Paragraph, Section, file_tag, grid, plot
from fishidx.reporting.checklist import Check
from fishidx.reporting.drawing import (
    COLOURS,
    GREY,
    MARKERS,
    Timeline,
    label,
    legend,
    log_axis,
    panels,
)
from fishidx.reporting.groups import in_full
from fishidx.reporting.methods import simulation_methods
from fishidx.spec.simulate import Simulate

# Each measure's name, and the value that a perfect estimator would have.
_MEASURES = {
    "estimable": ("Probability of an estimate", 1),
    "relative_bias": ("Relative bias", 0),
    "cv": ("CV", 0),
    "relative_variance_bias": ("Relative bias of the variance", 0),
    "coverage": ("Coverage of the limits", 0.95),
}
_PARAMETERS = ("mean", "r", "stations", "rho", "phi", "phi_mean")
_AXIS_NAMES = {"mean": "The old vessel's mean catch (fish per tow)"}
_MOST_ROWS = 30
_MOST_PANELS = 6


def simulation_section(
    tables: dict[str, pd.DataFrame],
    settings: Simulate,
    checks: list[Check],
    groups: list[str] | None,
) -> Section:
    summary = tables["summary"]
    blocks: list[Block] = [Paragraph(simulation_methods(settings)), Checks(checks)]
    if settings.of_index:
        for number, name in enumerate(
            in_full(summary["scenario"].unique().tolist(), groups), start=1
        ):
            own = summary[summary["scenario"] == name]
            caption = (
                f"Bias and coverage of the index by year ({name}), with two Monte Carlo errors."
            )
            blocks.append(plot(f"simulation{file_tag(number, name)}", caption, _year_figure, own))
    else:
        for model, own in summary.groupby("model", sort=False):
            blocks += _calibration_plots(own, str(model), settings.grid is not None)
    blocks += grid("Stations needed for the wanted CV.", tables.get("planning"))
    columns = (
        "scenario estimator quantity year estimable relative_bias relative_bias_mcse cv coverage "
        "coverage_mcse"
    )
    return Section("Simulation", blocks + grid("The measures of each scenario.", summary, columns))


def _calibration_plots(table: pd.DataFrame, model: str, is_grid: bool) -> list[Block]:
    varying = [name for name in _PARAMETERS if table[name].nunique() > 1]
    tag = model.replace("-", "_")
    if (
        is_grid
        and 0 < len(varying) <= 3
        and all(table[name].nunique() <= _MOST_PANELS for name in varying[1:])
    ):
        height = 2.2 + 1.05 * table[varying[1]].nunique() if len(varying) > 1 else 3.2
        return [
            plot(
                f"{measure}_{tag}",
                f"{name} across the grid, for {model} data.",
                _grid_figure,
                table,
                measure,
                varying,
                height=height,
            )
            for measure, (name, _) in _MEASURES.items()
        ]
    names = table["scenario"].unique()
    pages = [
        table[table["scenario"].isin(names[i : i + _MOST_ROWS])]
        for i in range(0, min(len(names), 4 * _MOST_ROWS), _MOST_ROWS)
    ]
    caption = f"Bias, CV and coverage in each scenario, for {model} data."
    return [
        plot(
            f"scenarios_{i}_{tag}",
            caption,
            _scenario_figure,
            own,
            height=1.5 + 0.22 * own["scenario"].nunique(),
        )
        for i, own in enumerate(pages, start=1)
    ]


def _style(i: int, name: str) -> dict[str, Any]:
    return {
        "color": COLOURS[i],
        "marker": MARKERS[i],
        "markersize": 3.5,
        "markerfacecolor": "none",
        "label": name,
    }


def _grid_figure(table: pd.DataFrame, measure: str, varying: list[str], figure: Any) -> None:
    x, *facets = varying
    cells = list(table.groupby(facets)) if facets else [((), table)]
    across = table[facets[1]].nunique() if len(facets) > 1 else 1
    name, ideal = _MEASURES[measure]
    for axes, (values, cell) in zip(
        panels(figure, len(cells), across, sharex=True, sharey="row"), cells, strict=True
    ):
        axes.axhline(ideal, color=GREY, linewidth=0.7)
        for i, (estimator, own) in enumerate(
            cell.sort_values(x, kind="stable").groupby("estimator", sort=False)
        ):
            axes.plot(own[x], own[measure], linewidth=0.9, **_style(i, estimator))
        log_axis(axes, "x")
        axes.set_title(
            ", ".join(
                f"{'S' if k == 'stations' else k} = {v:g}"
                for k, v in zip(facets, values, strict=True)
            ),
            fontsize=7,
        )
        axes.tick_params(labelsize=6.5)
    figure.supxlabel(_AXIS_NAMES.get(x, x), fontsize=9)
    figure.supylabel(name, fontsize=9)
    legend(figure, axes, 6)


def _scenario_figure(table: pd.DataFrame, figure: Any) -> None:
    names = pd.Index(table["scenario"].unique())
    every = panels(figure, 3, 3, sharey=True)
    for axes, measure in zip(every, ("relative_bias", "cv", "coverage"), strict=True):
        axes.axvline(_MEASURES[measure][1], color=GREY, linewidth=0.7)
        for i, (estimator, own) in enumerate(table.groupby("estimator", sort=False)):
            axes.plot(
                own[measure],
                names.get_indexer(own["scenario"]) + 0.1 * (i - 2),
                linestyle="",
                **_style(i, estimator),
            )
        axes.set_xlabel(_MEASURES[measure][0])
    every[0].set_yticks(np.arange(len(names)), [label(name) for name in names], fontsize=7.5)
    every[0].invert_yaxis()
    legend(figure, axes, 6)


def _year_figure(table: pd.DataFrame, figure: Any) -> None:
    years = Timeline(table["year"])
    for axes, measure in zip(panels(figure, 2, 2), ("relative_bias", "coverage"), strict=True):
        axes.axhline(_MEASURES[measure][1], color=GREY, linewidth=0.8)
        for i, (quantity, own) in enumerate(table.groupby("quantity")):
            error = 2 * own[f"{measure}_mcse"]
            years.band(
                axes,
                own.assign(low=own[measure] - error, high=own[measure] + error),
                "low",
                "high",
                color=COLOURS[i],
            )
            years.line(axes, own, measure, i, label=quantity)
        years.finish(axes, _MEASURES[measure][0], ticks=5)
        axes.set_xlabel("Year")
    legend(figure, axes)
