"""The smooths of one index, as blocks of the page."""

import pandas as pd

from fishidx.reporting.content import Block, Paragraph, file_tag, grid, plot
from fishidx.reporting.figures import surfaces
from fishidx.reporting.figures.drawing import panels_height

_IN_A_FIGURE = 12
NO_MAPS = (
    "no place has {least} known vessels. Name the `vessel` column under `standardize`; or, for a "
    "survey, set `confidential: false` under `report`."
)


def smooth_blocks(tables: dict[str, pd.DataFrame], tag: str, level: str, least: int) -> list[Block]:
    """`least` is the fewest vessels that may be shown together, or 0."""
    points = tables.get("smooth_curves")
    if points is None or points.empty:
        return []
    is_curve = points["y_name"].isna()
    # A rug shows no position, so trips may stand in for vessels that are not known.
    vessels = points["n_vessels"].fillna(points["n_near"] * is_curve)
    points = points.assign(shown=(vessels >= least) & (points["n_near"] > 0))
    blocks = grid("Smooths, with their effective degrees of freedom.", tables["smooths"])
    curves, hidden = (
        _each(points[is_curve]),
        f" It omits classes of under {least} vessels." * bool(least),
    )
    for start in range(0, len(curves), _IN_A_FIGURE):
        lot = curves[start : start + _IN_A_FIGURE]
        caption = f"Each curve with its {level} limits. The rug shows where the trips are.{hidden}"
        name = f"smooths{f'_from_{start + 1}' if start else ''}{tag}"
        height = panels_height(len(lot), 3)
        blocks.append(plot(name, caption, surfaces.curve_figure, lot, height=height))
    for number, surface in enumerate(_each(points[~is_curve]), start=1):
        blocks.append(_surface(surface, number, tag, least))
    return blocks


def _each(points: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows for _, rows in points.groupby(["part", "term", "level"], sort=False, dropna=False)]


def _surface(points: pd.DataFrame, number: int, tag: str, least: int) -> Block:
    part, term = points[["part", "term"]].iloc[0]
    name = f"`{term}` in the {part} part"
    if not points["shown"].any():
        return Paragraph(f"{name} is not drawn: {NO_MAPS.format(least=least)}")
    blank = f"fewer than {least} vessels" if least else "no trips"
    caption = f"{name}, on the link scale. Places with {blank} are left blank."
    return plot(f"surface{file_tag(number, part)}{tag}", caption, surfaces.surface_figure, points)
