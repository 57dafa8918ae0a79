"""The catch before any model, as blocks of the page."""

import pandas as pd

from fishidx.reporting.content import Block, grid, plot
from fishidx.reporting.figures.catch_sizes import catch_size_figure


def observed_blocks(
    tables: dict[str, pd.DataFrame], tag: str, catch_unit: str, rate_unit: str, least: int
) -> list[Block]:
    """`least` is the fewest vessels whose totals may be shown."""
    if (totals := tables.get("catch_by_year")) is None:
        return []
    caption = f"Total effort and catch, and the mean of the positive trips in {rate_unit}."
    if (few := totals["n_vessels"] < least).any():
        totals = totals.assign(**{name: totals[name].mask(few) for name in ("effort", "catch")})
        caption += f" The totals of years with fewer than {least} known vessels are left blank."
    headers = {"n": "Trips", "catch": f"Catch ({catch_unit})"}
    headers["nominal_positive"] = "Mean rate of positive trips"
    return [
        *grid(caption, totals, "year n n_positive effort catch nominal_positive", headers),
        plot(
            f"catch_sizes{tag}",
            "The positive trips by their catch, and by the log of their rate. A grey bar holds all "
            "larger catches.",
            catch_size_figure,
            tables["catch_histogram"],
            catch_unit,
            rate_unit,
            height=2.6,
        ),
    ]
