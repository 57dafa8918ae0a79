"""The trips and the catch behind one index, before any model."""

from functools import partial

import pandas as pd

from fishidx.reporting.content import Block, Folded, Plot, Tables, TextTable, tabulate
from fishidx.reporting.figures import gaps
from fishidx.reporting.figures.index import catch_size_figure
from fishidx.reporting.prose.markup import code

_LEVELS_ACROSS = 10
_TALLEST = 8.4  # inches, of the panels of one figure


def log_table(log: pd.DataFrame, noun: str = "trip") -> list[Block]:
    """Of a data log in words."""
    rows = f"{noun.capitalize()}s"
    headers = {"rule": "What was done", "dropped": f"{rows} dropped", "n": f"{rows} left"}
    headers["n_positive"] = f"Positive {noun}s left"
    caption = f"The {noun}s left after each step."
    return tabulate(caption, log, "step rule dropped n n_positive", headers)


def sample_size_blocks(sizes: pd.DataFrame | None) -> list[Block]:
    if sizes is None or sizes.empty:
        return []
    terms = [rows for _, rows in sizes.groupby("term", sort=False)]
    caption = (
        "Trips by year and by the levels of each term. A covariate is cut into classes. Where "
        "orange marks gather, the model has little to tell a year from a level."
    )
    figures = []
    for number, lot in enumerate(_lots(terms), start=1):
        name = "sample_sizes" if number == 1 else f"sample_sizes_part_{number}"
        figures.append(Plot(name, caption, partial(gaps.gaps_figure, lot), _height(lot) + 0.5))
    tables = [table for term in terms for table in _by_year(term)]
    return [*figures, Folded("The numbers of trips by year and level", tables)]


def _height(terms: list[pd.DataFrame]) -> float:
    return sum(height + 0.25 for height in gaps.row_heights(terms))


def _lots(terms: list[pd.DataFrame]) -> list[list[pd.DataFrame]]:
    """As many to a figure as a page holds, with those of like height side by side."""
    terms, lots = sorted(terms, key=lambda rows: -rows["level"].nunique()), [list[pd.DataFrame]()]
    for start in range(0, len(terms), gaps.COLUMNS):
        row = terms[start : start + gaps.COLUMNS]
        if lots[-1] and _height(lots[-1] + row) > _TALLEST:
            lots.append([])
        lots[-1] += row
    return lots


def _by_year(sizes: pd.DataFrame) -> list[Block]:
    """The levels are the headers, so they stay as they are written."""
    columns = (sizes[name].tolist() for name in ("year", "level", "n", "n_positive"))
    cells = {
        (year, level): f"{n:.0f} ({hit:.0f})" for year, level, n, hit in zip(*columns, strict=True)
    }
    years, levels = (sizes[name].unique().tolist() for name in ("year", "level"))
    caption = f"Trips (and positive trips) by year and {code(sizes['term'].iloc[0])}."
    return [
        TextTable(
            caption,
            ["Year", *map(str, lot)],
            [[str(year), *(cells.get((year, level), "") for level in lot)] for year in years],
            [False] + [True] * len(lot),
        )
        for lot in (levels[i : i + _LEVELS_ACROSS] for i in range(0, len(levels), _LEVELS_ACROSS))
    ]


def observed_blocks(tables: Tables, catch_unit: str, rate_unit: str, least: int) -> list[Block]:
    """`least` is the fewest vessels whose totals may be shown."""
    if (totals := tables.get("catch_by_year")) is None:
        return []
    caption = f"Total effort and catch, and the mean of the positive trips in {rate_unit}."
    if (few := totals["n_vessels"] < least).any():
        totals = totals.assign(**{name: totals[name].mask(few) for name in ("effort", "catch")})
        caption += f" The totals of years with fewer than {least} known vessels are left blank."
    headers = {"n": "Trips", "catch": f"Catch ({catch_unit})"}
    headers["nominal_positive"] = "Mean rate of positive trips"
    blocks = tabulate(caption, totals, "year n n_positive effort catch nominal_positive", headers)
    caption = (
        "The positive trips by their catch, and by the log of their rate. A grey bar holds all "
        "larger catches."
    )
    draw = partial(catch_size_figure, tables["catch_histogram"], catch_unit, rate_unit)
    return [*blocks, Plot("catch_sizes", caption, draw, height=2.6)]
