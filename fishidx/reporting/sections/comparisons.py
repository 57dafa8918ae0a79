"""The evidence for the choice of model, as blocks of the page."""

import pandas as pd

from fishidx.reporting.checklist import clearly_worse
from fishidx.reporting.content import Block, Paragraph, grid, plot
from fishidx.reporting.figures.index import ranking_figure, series_figure
from fishidx.reporting.prose.markup import code, codes
from fishidx.reporting.revision import on_common_scale
from fishidx.spec.settings.alternatives import MAIN
from fishidx.spec.settings.standardize import Standardize

Tables = dict[str, pd.DataFrame]
_RANKING = {
    "n": "Trips",
    "n_new_level": "Trips of a level that their fit lacked",
    "log_density": "Log density of the held-out catches",
    "difference": "Less that of the best",
    "difference_se": "Standard error of the difference",
}


def choice_blocks(tables: Tables, tag: str, settings: Standardize) -> list[Block]:
    caption = "Families compared by the likelihood of the catch."
    blocks = grid(caption, tables.get("families"), headers={"n": "Trips"})
    if (indices := tables.get("family_indices")) is not None and len(indices):
        caption = "The index under each family."
        blocks.append(plot(f"families{tag}", caption, series_figure, indices, "family", "scaled"))
    return blocks + _cross_validation(tables, tag) if settings.cross_validation else blocks


def _cross_validation(tables: Tables, tag: str) -> list[Block]:
    ranking, indices = tables["cross_validation"], tables.get("alternative_indices")
    blocks = grid("The alternatives, by cross-validation.", ranking, headers=_RANKING)
    ranked = ranking.dropna(subset="rank")
    if indices is None or len(ranked) < 2:
        return blocks
    series = {name: indices[indices["alternative"] == name] for name in ranked["alternative"]}
    if (scaled := on_common_scale(series)) is None:
        return blocks
    caption = (
        "Left: how much worse than the best each model predicts the held-out catches, with two "
        "standard errors. Right: its index, over its mean in the years that all share."
    )
    figure = plot(f"cross_validation{tag}", caption, ranking_figure, ranked, scaled.reset_index())
    return [Paragraph(_verdict(ranked, scaled)), figure, *blocks]


def _verdict(ranked: pd.DataFrame, scaled: pd.DataFrame) -> str:
    best, rest = ranked["alternative"].iloc[0], ranked.iloc[1:]
    close = rest["alternative"][~clearly_worse(rest)].tolist()
    moved = scaled.div(scaled[best].where(scaled[best] > 0), axis=0).sub(1).abs().max()
    ties = f", though not clearly better than {codes(close)}" if close else ""
    return (
        f"{code(best)} predicts best{ties}. The scaled indices lie within {moved.max():.0%} of "
        f"its own, with {code(moved.idxmax())} the farthest. {code(MAIN)} is the model of "
        "this report."
    )


def reselection_blocks(table: pd.DataFrame | None) -> list[Block]:
    headers = {"term": "Term or species", "chosen": "Chosen here", "share": "Share of replicates"}
    return grid("How often the bootstrap made each choice.", table, headers=headers)
