"""The summary of a batch of indices."""

from collections import Counter
from dataclasses import replace
from functools import partial

import pandas as pd

from fishidx.reporting.content import Block, Paragraph, Plot, Section, as_text
from fishidx.reporting.figures import index as figures
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.markup import joined
from fishidx.reporting.prose.trend import trend_of

_HEADERS = {
    "n": "Trips",
    "last_scaled": "Scaled index in the last year",
    "change": "Trend (% a year)",
    "direction": "Over the years",
    "queries": "Queried",
}
_MOST_LINES, _MOST_NAMED = 7, 4


def batch_summary(
    groups: list[Group], checks: pd.DataFrame, shown: int
) -> tuple[list[Block], Section]:
    """What opens the page, and a section with a row for each index that leads to its own page."""
    queries = checks[checks["status"] != "ok"].groupby("group")["check"].agg(", ".join)
    table = pd.DataFrame([_row(group, queries.get(group.name)) for group in groups])
    fitted = [group for group in groups if not group.failure("index")]
    columns = "group years n n_positive median_cv last_scaled change direction queries"
    listed = as_text("The indices, and what the checklist queries.", table, columns, _HEADERS)
    blocks: list[Block] = [replace(listed, links=[group.page_name for group in groups])]
    if shown < len(fitted):
        text = (
            f"{shown} of the {len(fitted)} indices follow in full. To add others, list them as "
            "`groups` under `report`."
        )
        blocks.insert(0, Paragraph(text))
    return [Paragraph(_trends(table)), _figure(fitted)], Section("The indices", blocks)


def _trends(table: pd.DataFrame) -> str:
    directions = table["direction"].fillna("had too few numbered years for a trend")
    if len(table) > _MOST_NAMED:
        counts = (f"{n:,} {what}" for what, n in Counter(directions).most_common())
        return f"Of the {len(table):,} indices, {joined(counts)}."
    each = (
        f"of {name} {what}" + (f" by {abs(change):.1f}% a year" if what in ("rose", "fell") else "")
        for name, what, change in zip(table["group"], directions, table["change"], strict=True)
    )
    return f"The index {'; that '.join(each)}."


def _row(group: Group, queries: str | None) -> dict[str, object]:
    if failure := group.failure("index"):
        return {"group": group.name, "direction": "failed", "queries": failure}
    index = group.tables["index"]
    trend = trend_of(index)
    return {
        "group": group.name,
        "years": len(index),
        "n": index["n"].sum(),
        "n_positive": index["n_positive"].sum(),
        "median_cv": index["cv"].median(),
        "last_scaled": index["scaled"].iloc[-1],
        "change": trend.change if trend else None,
        "direction": trend.direction if trend else None,
        "queries": queries,
    }


def _figure(groups: list[Group]) -> Plot:
    indices = [group.tables["index"].assign(group=group.name) for group in groups]
    every = pd.concat(indices, ignore_index=True)[["year", "scaled", "group"]]
    caption = "Every index of the batch, scaled to a mean of 1."
    if len(groups) <= _MOST_LINES:
        return Plot("overview", caption, partial(figures.series_figure, every, "group"))
    height = min(1.5 + 0.13 * len(groups), 9)
    caption += " White is no estimate."
    return Plot("overview", caption, partial(figures.overview_figure, every), height)
