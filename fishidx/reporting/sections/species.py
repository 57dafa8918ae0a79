"""The section about the selection of trips."""

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.figures import species as figures
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.methods import species_methods
from fishidx.reporting.sections.fleet_tactics import targeting_section
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.species import SelectSpecies

_MOST_SPECIES = 50


def species_section(
    group: Group, settings: SelectSpecies, checks: list[Check], report: Report | None = None
) -> Section:
    if settings.is_targeting:
        return targeting_section(group, settings, checks, report or Report())
    tables, tag = group.tables, group.tag
    column = "statistic" if settings.method == "association" else "coefficient"
    judged = tables["species"].dropna(subset=column)
    shown = judged.loc[judged.index.isin(judged[column].abs().nlargest(_MOST_SPECIES).index)]
    blocks: list[Block] = [Paragraph(species_methods(settings)), Checks(checks)]
    if len(shown):
        caption = f"The {column} of each species" + (
            f", for the {len(shown)} largest of {len(judged)}." if len(shown) < len(judged) else "."
        )
        blocks.append(
            plot(
                f"species{tag}",
                caption,
                figures.species_figure,
                shown,
                column,
                settings.threshold,
                height=1.2 + 0.15 * len(shown),
            )
        )
    if "cutoffs" in tables:
        cutoff = tables["classification"]["cutoff"].iloc[0]
        blocks.append(
            plot(
                f"cutoff{tag}",
                f"Misclassified trips against the cut-off, which is {cutoff:.3f}.",
                figures.cutoff_figure,
                tables["cutoffs"],
                cutoff,
            )
        )
    blocks.append(
        plot(
            f"kept{tag}",
            "The share of each year's trips that is kept.",
            figures.kept_figure,
            tables["trips_by_year"].dropna(subset="year"),
            height=2.8,
        )
    )
    blocks += grid(
        "Trips kept and dropped, against their catch of the target.", tables["classification"]
    )
    blocks += grid(
        "The species.", tables["species"][tables["species"]["status"] != "too_few_trips"]
    )
    return Section("Selection of trips" + (f": {group.name}" if group.keys else ""), blocks)
