"""The figures behind the checks of assumptions. The checklist has what each check found."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fishidx.reporting.content import Block, Plot, Tables, file_tag
from fishidx.reporting.figures import assumptions as figures
from fishidx.reporting.figures.drawing import panels_height

# Each check's caption, and the name of what it found.
_FIGURES = {
    "Standard errors": ("The model's CVs, and the robust ones.", "Robust"),
    "Single trips": (
        "The scaled index, and each year without the one trip that moves it most.",
        "Without one trip",
    ),
    "Residual variance": (
        "The residual standard deviation of each year, and the index if each had its own.",
        "With a variance for each year",
    ),
    "Catch limits": (
        "The share of positive trips at the limit, and roughly what the index would be without it.",
        "Allowing for the limit",
    ),
    "Thin levels": ("The CV and the index, with and without the thin levels.", "Without them"),
    "Link scale": (
        "The index, and what it would be if the probability of a catch were a mean over trips.",
        "Averaged over the trips",
    ),
    "Interactions left out": (
        "The index and its canonical CV, with and without the interaction as a random term.",
        "With the interaction",
    ),
    "Delta model on a grid": (
        "The index, and what it would be if it followed the large catches.",
        "Following the large catches",
    ),
}
_MOST_LEVELS = 12
_MOST_FACTORS = 3


def assumption_blocks(tables: Tables) -> list[Block]:
    if (checks := tables.get("assumptions")) is None:
        return []
    warned = checks.loc[checks["warned"].astype(bool), "check"].tolist()
    blocks: list[Block] = [*_checks(tables.get("assumption_series"), warned)]
    blocks += _implied_trends(tables.get("implied_trends"), "Trends by level" in warned)
    if (halves := tables.get("split_half")) is not None and len(halves):
        caption = (
            "The differences between the indices of two random halves of the trips. If the "
            "standard errors are right, the points on the left follow the line."
        )
        blocks.append(Plot("split_half", caption, partial(figures.split_half_figure, halves), 3.0))
    return blocks


def _checks(series: pd.DataFrame | None, warned: list[str]) -> Iterator[Plot]:
    every = series.groupby("check", sort=False) if series is not None else ()
    for number, (check, rows) in enumerate(every, start=1):
        if check in warned and check in _FIGURES:
            caption, name = _FIGURES[check]
            draw = partial(figures.check_figure, rows, name)
            yield Plot(f"check{file_tag(number, check)}", caption, draw, height=3.0)


def _implied_trends(table: pd.DataFrame | None, differ: bool) -> Iterator[Plot]:
    """The table has the factors in order, with that whose levels differ most first."""
    factors = list(table.groupby("term", sort=False)) if table is not None else []
    for number, (term, rows) in enumerate(factors[: _MOST_FACTORS if differ else 1], start=1):
        sizes = rows.groupby("level")["n"].sum()
        rows = rows[rows["level"].isin(sizes.nlargest(_MOST_LEVELS).index)]
        caption = (
            f"The residual-implied trend of each `{term}`, with its confidence interval. It is the "
            "index times that level's mean residual, so the two agree if the level has no trend of "
            "its own."
        )
        if len(sizes) > _MOST_LEVELS:
            caption += f" These are the {_MOST_LEVELS} levels with most trips."
        height = panels_height(n := rows["level"].nunique(), 2 if n == 4 else 3, 1.6) + 0.4
        draw = partial(figures.implied_trends_figure, rows)
        yield Plot(f"implied_trends{file_tag(number, term)}", caption, draw, height)
