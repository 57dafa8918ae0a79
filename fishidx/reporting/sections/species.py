"""The section about `select_species`: which trips were kept, or what each one targeted."""

import math
from collections.abc import Iterator
from functools import partial

import pandas as pd

from fishidx.reporting.checklist import Check
from fishidx.reporting.content import (
    Block,
    Checks,
    Methods,
    Paragraph,
    Plot,
    Section,
    Tables,
    tabulate,
    with_tag,
)
from fishidx.reporting.figures import species as figures
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.methods import species_methods
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.species import SelectSpecies

_MOST_SPECIES = 50
_MOST_SHARES, _MOST_PANELS = 12, 12
_CLASSIFIED = "Trips kept and dropped, against their catch of the target."


def species_section(
    group: Group, settings: SelectSpecies, checks: list[Check], report: Report
) -> Section:
    title = "Targeting" if settings.is_targeting else "Selection of trips"
    least = report.min_vessels if report.confidential else 0
    blocks: list[Block] = [Methods(title, species_methods(settings)), Checks(checks)]
    if not settings.is_targeting:
        blocks += _selection(group.tables, settings)
    elif _too_few(group.tables["classification"], least).any():
        blocks.append(Paragraph(f"The rest is withheld: it is of fewer than {least} vessels."))
    else:
        blocks += (_clusters if settings.method == "clusters" else _components)(group.tables, least)
        blocks += _choices(group.tables, settings)
    return Section(title, with_tag(blocks, group.tag), group=group.name)


def _selection(tables: Tables, settings: SelectSpecies) -> Iterator[Block]:
    species = tables["species"]
    column = "statistic" if settings.method == "association" else "coefficient"
    judged = species.dropna(subset=column)
    shown = judged.loc[judged.index.isin(judged[column].abs().nlargest(_MOST_SPECIES).index)]
    if len(shown):
        some = f", for the {len(shown)} largest of {len(judged)}" * (len(shown) < len(judged))
        draw = partial(figures.species_figure, shown, column, settings.threshold)
        yield Plot("species", f"The {column} of each species{some}.", draw, 1.2 + 0.15 * len(shown))
    if "cutoffs" in tables:
        cutoff = tables["classification"]["cutoff"].iloc[0]
        caption = f"Misclassified trips against the cut-off, which is {cutoff:.3f}."
        yield Plot("cutoff", caption, partial(figures.cutoff_figure, tables["cutoffs"], cutoff))
    draw = partial(figures.kept_figure, tables["trips_by_year"].dropna(subset="year"))
    yield Plot("kept", "The share of each year's trips that is kept.", draw, height=2.8)
    yield from tabulate(_CLASSIFIED, tables["classification"])
    yield from tabulate("The species.", species[species["status"] != "too_few_trips"])


def _too_few(table: pd.DataFrame, least: int) -> pd.Series:
    """Where no column names the vessels, there are at most as many as trips."""
    return (table["n"] > 0) & (table["n_vessels"].astype(float).fillna(table["n"]) < least)


def _withheld(hidden: pd.Series, what: str, least: int) -> str:
    return f" {what} with fewer than {least} vessels are withheld." if hidden.any() else ""


def _clusters(tables: Tables, least: int) -> Iterator[Block]:
    hidden = _too_few(tables["clusters"], least)
    clusters, note = tables["clusters"][~hidden], _withheld(hidden, "Clusters", least)
    if clusters.empty:
        yield Paragraph(note.strip())
        return
    shares, years = tables["cluster_species"], tables["clusters_by_year"]
    shares, years = (table[table["cluster"].isin(clusters["cluster"])] for table in (shares, years))
    caption = "The catch composition of each cluster."
    yield from _panels(shares, "cluster", "share", caption, "Mean share of a trip's catch")
    thin = _too_few(years, least)
    caption = "Each cluster's share of the year's trips." + _withheld(thin, "Points", least)
    years = years.assign(share=years["share"].mask(thin))
    draw = partial(figures.yearly_figure, years, "cluster", "share", "Share of trips")
    yield Plot("clusters_by_year", caption, draw, height=3.0 + 0.09 * len(clusters))
    caption = "The clusters, with the target's mean share of a trip's whole catch." + note
    yield from tabulate(caption, clusters, "cluster n n_positive prop_positive target_share kept")


def _components(tables: Tables, least: int) -> Iterator[Block]:
    caption = "The loadings of the components."
    yield from _panels(tables["loadings"], "component", "loading", caption, "Loading")
    years = tables["components_by_year"]
    thin = _too_few(years, least)
    caption = "The mean of each component by year." + _withheld(thin, "Years", least)
    years = years.assign(mean=years["mean"].mask(thin))
    draw = partial(figures.yearly_figure, years, "component", "mean", "Mean score")
    yield Plot("components_by_year", caption, draw)


def _panels(table: pd.DataFrame, panel: str, column: str, caption: str, axis: str) -> list[Plot]:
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
    draw = partial(figures.species_panels, shown, panel, column, axis)
    return [Plot(f"{panel}_species", caption, draw, height)]


def _choices(tables: Tables, settings: SelectSpecies) -> Iterator[Block]:
    caption = (
        f"The variance in catch composition that each number of {settings.method} explains. The "
        "large point is the number used."
    )
    draw = partial(figures.explained_figure, tables["explained"], settings.method)
    yield Plot("explained", caption, draw, height=2.6)
    if settings.method == "clusters" and settings.keep_clusters:
        columns = "n kept_positive kept_zero dropped_positive dropped_zero"
        yield from tabulate(_CLASSIFIED, tables["classification"], columns)
    species = tables["species"][tables["species"]["status"] != "too_little_catch"]
    columns = "species trips trips_with_target catch_share selected"
    yield from tabulate("The main species.", species, columns)
