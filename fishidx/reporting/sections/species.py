"""The section about `select_species`: which trips were kept, or what each one targeted."""

import math

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Block, Checks, Paragraph, Section, grid, plot
from fishidx.reporting.figures import species as figures
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.methods import species_methods
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.species import SelectSpecies

_MOST_SPECIES = 50
_MOST_SHARES, _MOST_PANELS = 12, 12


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


def targeting_section(
    group: Group, settings: SelectSpecies, checks: list[Check], report: Report
) -> Section:
    least = report.min_vessels if report.confidential else 0
    blocks: list[Block] = [Paragraph(species_methods(settings)), Checks(checks)]
    if _too_few(group.tables["classification"], least).any():
        blocks.append(Paragraph(f"The rest is withheld: it is of fewer than {least} vessels."))
    else:
        blocks += (_clusters if settings.method == "clusters" else _components)(group, least)
        blocks += _choices(group, settings)
    return Section("Targeting" + (f": {group.name}" if group.keys else ""), blocks)


def _too_few(table: pd.DataFrame, least: int) -> pd.Series:
    """Where no column names the vessels, there are at most as many as trips."""
    return (table["n"] > 0) & (table["n_vessels"].astype(float).fillna(table["n"]) < least)


def _withheld(hidden: pd.Series, what: str, least: int) -> str:
    return f" {what} with fewer than {least} vessels are withheld." if hidden.any() else ""


def _clusters(group: Group, least: int) -> list[Block]:
    clusters, shares = group.tables["clusters"], group.tables["cluster_species"]
    hidden = _too_few(clusters, least)
    clusters, note = clusters[~hidden], _withheld(hidden, "Clusters", least)
    if clusters.empty:
        return [Paragraph(note.strip())]
    years = group.tables["clusters_by_year"]
    shares, years = (table[table["cluster"].isin(clusters["cluster"])] for table in (shares, years))
    caption = "The make-up of each cluster's catch."
    blocks = _panels(group, shares, "cluster", "share", caption, "Mean share of a trip's catch")
    thin = _too_few(years, least)
    blocks.append(
        plot(
            f"clusters_by_year{group.tag}",
            "Each cluster's share of the year's trips." + _withheld(thin, "Points", least),
            figures.yearly_figure,
            years.assign(share=years["share"].mask(thin)),
            "cluster",
            "share",
            "Share of trips",
            height=3.0 + 0.09 * len(clusters),
        )
    )
    caption = "The clusters, with the target's mean share of a trip's whole catch." + note
    return blocks + grid(caption, clusters, "cluster n n_positive prop_positive target_share kept")


def _components(group: Group, least: int) -> list[Block]:
    loadings, years = group.tables["loadings"], group.tables["components_by_year"]
    caption, thin = "The loadings of the components.", _too_few(years, least)
    return [
        *_panels(group, loadings, "component", "loading", caption, "Loading"),
        plot(
            f"components_by_year{group.tag}",
            "The mean of each component by year." + _withheld(thin, "Years", least),
            figures.yearly_figure,
            years.assign(mean=years["mean"].mask(thin)),
            "component",
            "mean",
            "Mean score",
        ),
    ]


def _panels(
    group: Group, table: pd.DataFrame, panel: str, column: str, caption: str, axis: str
) -> list[Block]:
    if table.empty:
        return []
    names, size = table[panel].unique(), table[column].abs().groupby(table["species"]).max()
    if len(size) > _MOST_SHARES:
        caption += f" The {_MOST_SHARES} species that weigh most, of {len(size)}."
    if len(names) > _MOST_PANELS:
        caption += f" The first {_MOST_PANELS} of {len(names)} {panel}s."
    species, names = size.nlargest(_MOST_SHARES).index, names[:_MOST_PANELS]
    shown = table[table["species"].isin(species) & table[panel].isin(names)]
    height = 0.3 + math.ceil(len(names) / figures.PANELS_ACROSS) * (0.8 + 0.16 * len(species))
    draw, name = figures.species_panels, f"{panel}_species{group.tag}"
    return [plot(name, caption, draw, shown, panel, column, axis, height=height)]


def _choices(group: Group, settings: SelectSpecies) -> list[Block]:
    tables, noun = group.tables, settings.method
    blocks: list[Block] = [
        plot(
            f"explained{group.tag}",
            f"How much of the make-up's variance each number of {noun} explains. The large "
            "point is the number used.",
            figures.explained_figure,
            tables["explained"],
            noun,
            height=2.6,
        )
    ]
    if settings.method == "clusters" and settings.keep_clusters:
        caption = "Trips kept and dropped, against their catch of the target."
        columns = "n kept_positive kept_zero dropped_positive dropped_zero"
        blocks += grid(caption, tables["classification"], columns)
    species = tables["species"][tables["species"]["status"] != "too_little_catch"]
    columns = "species trips trips_with_target catch_share selected"
    return blocks + grid("The main species.", species, columns)
