"""The evidence for one index's model: residuals, refits, influence and other models."""

import pandas as pd

from fishidx.reporting.checklist import clearly_worse
from fishidx.reporting.content import Block, Paragraph, by_part, file_tag, first_terms, grid, plot
from fishidx.reporting.figures import diagnostics
from fishidx.reporting.figures.drawing import panels_height
from fishidx.reporting.figures.index import ranking_figure, series_figure
from fishidx.reporting.prose.markup import code, codes
from fishidx.reporting.revision import on_common_scale
from fishidx.spec.settings.alternatives import MAIN
from fishidx.spec.settings.standardize import Standardize

_RANKING = {
    "n": "Trips",
    "n_new_level": "Trips of a level that their fit lacked",
    "log_density": "Log density of the held-out catches",
    "difference": "Less that of the best",
    "difference_se": "Standard error of the difference",
}
Tables = dict[str, pd.DataFrame]
_MOST_CDI = 8


def diagnostic_blocks(tables: Tables, tag: str) -> list[Block]:
    return _residuals(tables, tag) + _refits(tables, tag) + _influence(tables, tag)


def _residuals(tables: Tables, tag: str) -> list[Block]:
    if "residual_quantiles" not in tables:
        return []
    caption = (
        "Randomised quantile residuals (Dunn and Smyth 1996). They are standard normal if the "
        "model is right."
    )
    height = panels_height(tables["residual_histogram"]["part"].nunique(), 1, 2.2)
    blocks: list[Block] = [
        plot(
            f"residuals{tag}",
            caption,
            diagnostics.normality_figure,
            tables["residual_histogram"],
            tables["residual_quantiles"],
            height=height,
        )
    ]
    for part, rows in by_part(tables["residuals_by_level"]):
        if (terms := first_terms(rows)) is not None:
            caption = (
                f"Residuals of the {part} part: the mean, the quartiles and 90% of the trips. "
                "Dotted lines mark the expected quartiles."
            )
            blocks.append(
                plot(
                    f"residuals_{part}{tag}",
                    caption,
                    diagnostics.residual_figure,
                    terms,
                    height=panels_height(terms["term"].nunique(), 3),
                )
            )
    return blocks


def _refits(tables: Tables, tag: str) -> list[Block]:
    blocks: list[Block] = []
    if (steps := tables.get("steps")) is not None and (n := steps["step"].nunique()) > 1:
        blocks.append(
            plot(
                f"steps{tag}",
                "The index as each term is added.",
                diagnostics.step_figure,
                steps,
                height=panels_height(n, 2, 1.5) + 0.3,
            )
        )
    if (peels := tables.get("retrospective")) is not None:
        caption = (
            "The index with the last years peeled off. Mohn's (1999) rho is "
            f"{tables['mohn']['mohn_rho'].iloc[0]:z.3f}."
        )
        blocks.append(plot(f"retrospective{tag}", caption, diagnostics.retrospective_figure, peels))
    return blocks


def _influence(tables: Tables, tag: str) -> list[Block]:
    if (influence := tables.get("influence")) is None:
        return []
    caption = (
        "Each term's influence: above 1, that year's sampling favoured high catches, and "
        "standardizing lowers the index."
    )
    height = panels_height(influence["part"].nunique(), 1)
    blocks: list[Block] = [
        plot(
            f"influence{tag}",
            caption,
            diagnostics.influence_figure,
            influence,
            height=height,
        )
    ]
    strength = (
        (influence["influence"] - 1).abs().groupby([influence["part"], influence["term"]]).mean()
    )
    for number, (part, term) in enumerate(strength.nlargest(_MOST_CDI).index, start=1):
        of_term = [
            t[(t["part"] == part) & (t["term"] == term)]
            for t in (
                tables.get(name, influence[:0])
                for name in ("effects", "effect_distribution", "influence")
            )
        ]
        if len(of_term[0]):
            caption = (
                f"The coefficient, distribution and influence of `{term}` in the {part} part "
                "(Bentley et al. 2012). Circles show each year's share of trips."
            )
            blocks.append(
                plot(
                    f"cdi{file_tag(number, f'{part} {term}')}{tag}",
                    caption,
                    diagnostics.cdi_figure,
                    *of_term,
                    height=4.3,
                )
            )
    return blocks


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
