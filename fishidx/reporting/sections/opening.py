"""What begins a report, for the reader of one screen; and the references that end it."""

import re
from collections.abc import Iterable

import pandas as pd

from fishidx.base.text import listing, plural, shorten
from fishidx.reporting.checklist import Check
from fishidx.reporting.content import Attention, Block, Paragraph, Section, every_block
from fishidx.reporting.prose.citations import cited_in

Item = tuple[str, str]  # a check, and what it found
_MOST_ITEMS = 6


def opening_section(lead: list[Block], items: list[Item]) -> Section:
    shown = [(name, _brief(text)) for name, text in items[:_MOST_ITEMS]]
    if rest := items[_MOST_ITEMS:]:
        shown.append((f"{len(rest)} more", f"{listing(dict.fromkeys(name for name, _ in rest))}."))
    return Section("Summary", [*lead, Attention(shown)], "summary")


def _brief(text: str) -> str:
    """The whole of it is further down."""
    return (
        text if len(text) <= 170 else shorten(re.split(r"(?<=[^0-9]\.)\s(?=[A-Z])", text)[0], 200)
    )


def open_findings(found: pd.DataFrame | None) -> list[Item]:
    rows = [] if found is None else found[~found["accepted"]].to_dict("records")
    return [(f"Data audit ({row['check']})", row["message"]) for row in rows]


def queries(checks: Iterable[Check]) -> list[Item]:
    return [(own["check"], own["finding"]) for own in checks if own["status"] != "ok"]


def queries_of_groups(checklist: pd.DataFrame) -> list[Item]:
    """A check that several groups fail is said once, and a failed fit first."""
    items, queried = [], checklist[checklist["status"] != "ok"]
    queried = queried.sort_values("check", key=lambda own: own != "Fit", kind="stable")
    for name, own in queried.groupby("check", sort=False):
        groups = own["group"].dropna().unique().tolist()
        if len(groups) > 1:
            items.append(
                (name, f"Queried in {plural(len(groups), 'group')}: {listing(groups, 4)}.")
            )
        else:
            items.append((name, ": ".join([*groups, own["finding"].iloc[0]])))
    return items


def calibration_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    factors = tables["factors"]
    given, species = factors.dropna(subset="count_rho"), factors["species"].nunique()
    if given.empty:
        return Paragraph(f"No factor is recommended for the {plural(species, 'species')}.")
    low, high = given["count_rho"].min(), given["count_rho"].max()
    size = f"{low:.2f}" if len(given) == 1 else f"from {low:.2f} to {high:.2f}"
    return Paragraph(
        f"A factor is recommended for {given['species'].nunique():,} of {species:,} species: "
        f"by number, the new vessel caught {size} times as much as the old one."
    )


def species_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    counts = tables["classification"]
    kept = counts["kept_positive"].sum() + counts["kept_zero"].sum()
    return Paragraph(f"The selection keeps {kept / counts['n'].sum():.0%} of the trips.")


def simulation_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    summary = tables["summary"]
    summary = summary[summary["quantity"] == "index"] if "quantity" in summary else summary
    scenarios = plural(summary["scenario"].nunique(), "scenario")
    coverage, bias = summary["coverage"].dropna(), summary["relative_bias"].dropna()
    if coverage.empty or bias.empty:
        return Paragraph(f"The study of {scenarios} gave no estimate with limits.")
    return Paragraph(
        f"In {scenarios}, the limits held the truth in {coverage.min():.0%} to {coverage.max():.0%}"
        f" of the replicates, and the bias ranged from {bias.min():+z.0%} to {bias.max():+z.0%}."
    )


def references_section(sections: list[Section]) -> list[Section]:
    """Of the works that these cite, if there are any."""
    texts = (
        getattr(own, "text", "") or getattr(own, "caption", "") for own in every_block(sections)
    )
    works: list[Block] = [Paragraph(own) for own in cited_in(" ".join(texts))]
    return [Section("References", works, "references")] if works else []
