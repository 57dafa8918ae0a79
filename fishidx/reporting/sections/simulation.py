"""The section about a simulation study."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import (
    Block,
    Checks,
    Folded,
    Methods,
    Plot,
    Section,
    Tables,
    file_tag,
    tabulate,
)
from fishidx.reporting.figures import simulation as figures
from fishidx.reporting.groups import detailed_groups
from fishidx.reporting.prose.methods import simulation_methods
from fishidx.spec.settings.simulate import Simulate

_PARAMETERS = ("mean", "r", "stations", "rho", "phi", "phi_mean")
_MOST_ROWS = 30
_MOST_PANELS = 6


def simulation_section(
    tables: Tables, settings: Simulate, checks: list[Check], groups: list[str] | None
) -> Section:
    summary = tables["summary"]
    blocks: list[Block] = [Methods("Simulation", simulation_methods(settings)), Checks(checks)]
    if settings.of_index:
        names = detailed_groups(summary["scenario"].unique().tolist(), groups)
        for number, name in enumerate(names, start=1):
            caption = f"Bias and coverage of the index by year ({name}), with two Monte Carlo SEs."
            draw = partial(figures.year_figure, summary[summary["scenario"] == name])
            blocks.append(Plot(f"simulation{file_tag(number, name)}", caption, draw))
    else:
        for model, rows in summary.groupby("model", sort=False):
            blocks += _calibration_plots(rows, str(model), settings.grid is not None)
    blocks += tabulate("Stations needed to reach the target CV.", tables.get("planning"))
    columns = (
        "scenario estimator quantity year estimable relative_bias relative_bias_mcse cv coverage "
        "coverage_mcse canonical_coverage"
    )
    measures = tabulate("The measures of each scenario.", summary, columns)
    if len(summary) > 2 * _MOST_ROWS:
        measures = [Folded("The measures of each scenario", measures)]
    return Section("Simulation", blocks + measures)


def _calibration_plots(table: pd.DataFrame, model: str, is_grid: bool) -> Iterator[Plot]:
    varying = [name for name in _PARAMETERS if table[name].nunique() > 1]
    tag = model.replace("-", "_")
    has_room = all(table[name].nunique() <= _MOST_PANELS for name in varying[1:])
    if is_grid and 0 < len(varying) <= 3 and has_room:
        height = 2.2 + 1.05 * table[varying[1]].nunique() if len(varying) > 1 else 3.2
        for measure, (name, _) in figures.MEASURES.items():
            caption = f"{name} across the grid, for {model} data."
            draw = partial(figures.grid_figure, table, measure, varying)
            yield Plot(f"{measure}_{tag}", caption, draw, height)
        return
    scenarios = table["scenario"].unique()[: 4 * _MOST_ROWS]
    caption = f"Bias, CV and coverage in each scenario, for {model} data."
    for page, start in enumerate(range(0, len(scenarios), _MOST_ROWS), start=1):
        shown = scenarios[start : start + _MOST_ROWS]
        draw = partial(figures.scenario_figure, table[table["scenario"].isin(shown)])
        yield Plot(f"scenarios_{page}_{tag}", caption, draw, height=1.5 + 0.22 * len(shown))
