"""The evidence for one index's model: residuals, refits, influence and other models."""

from collections.abc import Iterator
from functools import partial

import pandas as pd

from fishidx.reporting.checklist import clearly_worse
from fishidx.reporting.content import (
    Block,
    Paragraph,
    Plot,
    Tables,
    by_part,
    file_tag,
    first_terms,
    tabulate,
)
from fishidx.reporting.figures import diagnostics
from fishidx.reporting.figures.drawing import panels_height
from fishidx.reporting.figures.index import ranking_figure, series_figure
from fishidx.reporting.prose.markup import code, codes
from fishidx.reporting.revision import on_common_scale
from fishidx.spec.settings.alternatives import MAIN

_RANKING = {
    "n": "Trips",
    "n_new_level": "Trips of a level that their fit lacked",
    "log_density": "Log density of the held-out catches",
    "difference": "Difference from the best",
    "difference_se": "Standard error of the difference",
}
_MOST_CDI = 8


def diagnostic_blocks(tables: Tables) -> list[Block]:
    return [*_residuals(tables), *_refits(tables), *_influence(tables)]


def _residuals(tables: Tables) -> Iterator[Plot]:
    if "residual_quantiles" not in tables:
        return
    caption = (
        "Randomised quantile residuals (Dunn and Smyth 1996). They are standard normal if the "
        "model is right."
    )
    histogram = tables["residual_histogram"]
    draw = partial(diagnostics.normality_figure, histogram, tables["residual_quantiles"])
    yield Plot("residuals", caption, draw, panels_height(histogram["part"].nunique(), 1, 2.2))
    for part, rows in by_part(tables["residuals_by_level"]):
        if (terms := first_terms(rows)) is not None:
            caption = (
                f"Residuals of the {part} part: the mean, the quartiles and 90% of the trips. "
                "Dotted lines mark the expected quartiles."
            )
            draw = partial(diagnostics.residual_figure, terms)
            height = panels_height(terms["term"].nunique(), 3)
            yield Plot(f"residuals_{part}", caption, draw, height)


def _refits(tables: Tables) -> Iterator[Plot]:
    if (steps := tables.get("steps")) is not None and (n := steps["step"].nunique()) > 1:
        draw = partial(diagnostics.step_figure, steps)
        height = panels_height(n, 2, 1.5) + 0.3
        yield Plot("steps", "The index as each term is added.", draw, height)
    if (peels := tables.get("retrospective")) is not None:
        rho = tables["mohn"]["mohn_rho"].iloc[0]
        caption = f"The index with the last years peeled off. Mohn's (1999) rho is {rho:z.3f}."
        yield Plot("retrospective", caption, partial(diagnostics.retrospective_figure, peels))


def _influence(tables: Tables) -> Iterator[Plot]:
    if (influence := tables.get("influence")) is None:
        return
    caption = (
        "Each term's influence: above 1, that year's sampling favoured high catches, and "
        "standardizing lowers the index."
    )
    draw = partial(diagnostics.influence_figure, influence)
    yield Plot("influence", caption, draw, panels_height(influence["part"].nunique(), 1))
    if "effects" not in tables:
        return
    strength = (influence["influence"] - 1).abs().groupby([influence["part"], influence["term"]])
    sources = [tables["effects"], tables.get("effect_distribution", influence[:0]), influence]
    for number, (part, term) in enumerate(strength.mean().nlargest(_MOST_CDI).index, start=1):
        of_term = [table[(table["part"] == part) & (table["term"] == term)] for table in sources]
        if len(of_term[0]):
            caption = (
                f"The coefficient, distribution and influence of `{term}` in the {part} part "
                "(Bentley et al. 2012). Circles show each year's share of trips."
            )
            draw = partial(diagnostics.cdi_figure, *of_term)
            yield Plot(f"cdi{file_tag(number, f'{part} {term}')}", caption, draw, height=4.3)


def choice_blocks(tables: Tables) -> list[Block]:
    caption = "Families compared by the likelihood of the catch."
    blocks = tabulate(caption, tables.get("families"), headers={"n": "Trips"})
    if (indices := tables.get("family_indices")) is not None and len(indices):
        draw = partial(series_figure, indices, "family")
        blocks.append(Plot("families", "The index under each family.", draw))
    return blocks + _cross_validation(tables) if "cross_validation" in tables else blocks


def _cross_validation(tables: Tables) -> list[Block]:
    ranking, indices = tables["cross_validation"], tables.get("alternative_indices")
    blocks = tabulate("The alternatives, by cross-validation.", ranking, headers=_RANKING)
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
    draw = partial(ranking_figure, ranked, scaled.reset_index())
    figure = Plot("cross_validation", caption, draw)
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
