"""The figure of the positive trips' catches."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.reporting.figures.drawing import BLUE, GREY, panels


def catch_size_figure(table: pd.DataFrame, catch_unit: str, rate_unit: str, figure: Any) -> None:
    names = {"catch": f"Catch ({catch_unit})", "log_rate": f"Natural log of {rate_unit}"}
    for axes, (quantity, name) in zip(panels(figure, 2, 2), names.items(), strict=True):
        rows = table[table["quantity"] == quantity]
        width, is_open = (rows["upper"] - rows["lower"]).iloc[0], np.isinf(rows["upper"])
        for bins, colour in ((rows[~is_open], BLUE), (rows[is_open], GREY)):
            if len(bins):
                axes.bar(bins["lower"] + width / 2, bins["n"], 0.92 * width, color=colour)
        axes.set(xlabel=name, ylabel="Positive trips")
