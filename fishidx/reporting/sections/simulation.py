"""The section about a simulation study."""

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Folded, Methods, Section, file_tag, grid, plot
from fishidx.reporting.figures import simulation as figures
from fishidx.reporting.groups import in_full
from fishidx.reporting.prose.methods import simulation_methods
from fishidx.spec.settings.simulate import Simulate

_PARAMETERS = ("mean", "r", "stations", "rho", "phi", "phi_mean")
_MOST_ROWS = 30
_MOST_PANELS = 6


def simulation_section(
    tables: dict[str, pd.DataFrame],
    settings: Simulate,
    checks: list[Check],
    groups: list[str] | None,
) -> Section:
    summary = tables["summary"]
    blocks: list[Block] = [Methods("Simulation", simulation_methods(settings)), Checks(checks)]
    if settings.of_index:
        for number, name in enumerate(
            in_full(summary["scenario"].unique().tolist(), groups), start=1
        ):
            rows = summary[summary["scenario"] == name]
            caption = (
                f"Bias and coverage of the index by year ({name}), with two Monte Carlo errors."
            )
            blocks.append(
                plot(f"simulation{file_tag(number, name)}", caption, figures.year_figure, rows)
            )
    else:
        for model, rows in summary.groupby("model", sort=False):
            blocks += _calibration_plots(rows, str(model), settings.grid is not None)
    blocks += grid("Stations needed for the wanted CV.", tables.get("planning"))
    columns = (
        "scenario estimator quantity year estimable relative_bias relative_bias_mcse cv coverage "
        "coverage_mcse canonical_coverage"
    )
    measures = grid("The measures of each scenario.", summary, columns)
    if len(summary) > 2 * _MOST_ROWS:
        measures = [Folded("The measures of each scenario", measures)]
    return Section("Simulation", blocks + measures)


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
                figures.grid_figure,
                table,
                measure,
                varying,
                height=height,
            )
            for measure, (name, _) in figures.MEASURES.items()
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
            figures.scenario_figure,
            page,
            height=1.5 + 0.22 * page["scenario"].nunique(),
        )
        for i, page in enumerate(pages, start=1)
    ]
