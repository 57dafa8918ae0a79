"""The audit's findings, year by year."""

from typing import Any

import pandas as pd

from fishidx.reporting.figures.drawing import ORANGE, Timeline, label, log_axis, panels

COLUMNS = 2
_WIDE_RANGE = 20  # past which a change of unit would flatten the years on one side of it


def findings_figure(findings: list[tuple[str, pd.DataFrame]], figure: Any) -> None:
    for axes, (title, points) in zip(panels(figure, len(findings), COLUMNS), findings, strict=True):
        years, values = Timeline(points["year"]), points["value"]
        years.line(axes, points, "value")
        marked = points[points["marked"]]
        axes.plot(years.at(marked["year"]), marked["value"], "s", color=ORANGE, markersize=6)
        measure = label(points["measure"].iloc[0].replace("`", ""), 50)
        axes.set_title(f"{title}\n{measure}", loc="left")
        on_logs = values.min() > 0 and values.max() > _WIDE_RANGE * values.min()
        if on_logs:
            log_axis(axes, "y")
        else:
            axes.set_ylim(-0.06 * values.max(), 1.1 * values.max() or 1)
        years.finish(axes, ticks=6)
