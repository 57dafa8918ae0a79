"""The summary of a batch of indices."""

import pandas as pd

from fishidx.reporting.content import Paragraph, Section, grid, plot
from fishidx.reporting.figures import index as figures
from fishidx.reporting.groups import Group


def batch_section(groups: list[Group], checks: pd.DataFrame, shown: int) -> Section:
    """One row and one stripe for each index of a batch."""
    queries = checks[checks["status"] != "ok"].groupby("group")["check"].agg(", ".join)
    rows, indices = [], []
    for group in groups:
        index, failure = group.tables["index"], group.failure("index")
        row: dict[str, object] = {
            "group": group.name,
            "queries": failure or queries.get(group.name),
        }
        if not failure:
            sizes = {
                "years": len(index),
                "n": index["n"].sum(),
                "n_positive": index["n_positive"].sum(),
            }
            row |= sizes | {
                "median_cv": index["cv"].median(),
                "last_scaled": index["scaled"].iloc[-1],
            }
            indices.append(index.assign(group=group.name))
        rows.append(row)
    every = pd.concat(indices, ignore_index=True)
    caption = "Every index of the batch, scaled to a mean of 1."
    if len(indices) <= 7:
        figure = plot("overview", caption, figures.series_figure, every, "group", "scaled")
    else:
        figure = plot(
            "overview",
            f"{caption} White is no estimate.",
            figures.overview_figure,
            every,
            height=min(1.5 + 0.13 * len(indices), 9),
        )
    blocks = [
        figure,
        *grid(
            "The indices, and what the checklist queries.",
            pd.DataFrame(rows),
            "group years n n_positive median_cv last_scaled queries",
        ),
    ]
    if shown < len(indices):
        blocks.append(
            Paragraph(
                f"{shown} of the {len(indices)} indices follow in full. To see others, list them "
                "as `groups` under `report`."
            )
        )
    return Section("Summary", blocks)
