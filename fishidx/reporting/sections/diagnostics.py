"""The residuals, refits and influence of one index, as blocks of the page."""

import pandas as pd

from fishidx.reporting.content import Block, by_part, file_tag, first_terms, plot
from fishidx.reporting.figures import diagnostics
from fishidx.reporting.figures.drawing import panels_height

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
