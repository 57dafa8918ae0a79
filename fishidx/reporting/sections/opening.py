"""What begins a report, for the reader of one screen; and the sources that end it."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath

import pandas as pd

from fishidx.base.text import listing, plural, shorten
from fishidx.reporting.checklist import Check
from fishidx.reporting.content import (
    Attention,
    Block,
    Bullets,
    Heading,
    Paragraph,
    Section,
    tabulate,
)
from fishidx.reporting.prose.citations import cited_in
from fishidx.reporting.prose.markup import signed
from fishidx.tables.runs.stored import StoredRun

_MOST_MESSAGES = 60
Item = tuple[str, str]  # a check, and what it found
_MOST_ITEMS = 5
_SHORTEST, _LONGEST = 40, 170  # letters of a finding


def whole_page(
    lead: list[Block], attention: list[Item], body: list[Section], runs: dict[str, StoredRun]
) -> list[Section]:
    """The body, after a summary and before the references and the provenance."""
    sections = [_summary(lead, attention), *body]
    return [*sections, *_references(sections), _provenance(runs)]


def _summary(lead: list[Block], items: list[Item]) -> Section:
    # An open finding is a warning too, and once is enough.
    said = {f"1 warning. The first: {text}" for _, text in items}
    items = [(name, text) for name, text in items if text not in said]
    shown = [(name, _brief(text)) for name, text in items[:_MOST_ITEMS]]
    if rest := items[_MOST_ITEMS:]:
        shown.append((f"{len(rest)} more", f"{listing(dict.fromkeys(name for name, _ in rest))}."))
    return Section("Summary", [*lead, Attention(shown)], "summary")


def _brief(text: str) -> str:
    """Whole sentences, as far as there is room. The rest is further down."""
    ends = [end.start() + 1 for end in re.finditer(r"\.\s+(?=[A-Z`])|\.$", text)]
    fitting = [end for end in ends if _SHORTEST <= end <= _LONGEST]
    return text[: fitting[-1]] if fitting and len(text) > _LONGEST else shorten(text, _LONGEST + 50)


def open_findings(findings: pd.DataFrame | None) -> list[Item]:
    rows = [] if findings is None else findings[~findings["accepted"]].to_dict("records")
    return [(f"Data audit ({row['check']})", row["message"]) for row in rows]


def other_warnings(runs: dict[str, StoredRun]) -> list[Item]:
    """Of the runs whose checklist does not count them."""
    return [
        (f"Warnings of {command}", f"{plural(len(said), 'warning')}. The first: {said[0]}")
        for command, run in runs.items()
        if command != "standardize" and (said := run.record["warnings"])
    ]


def queries(checks: Iterable[Check]) -> list[Item]:
    return [(check["check"], check["finding"]) for check in checks if check["status"] != "ok"]


def queries_of_groups(checklist: pd.DataFrame) -> list[Item]:
    """A check that several groups fail is said once, and a failed fit first."""
    items, queried = [], checklist[checklist["status"] != "ok"]
    queried = queried.sort_values("check", key=lambda check: check != "Fit", kind="stable")
    for name, rows in queried.groupby("check", sort=False):
        groups = rows["group"].dropna().unique().tolist()
        where = f"In {len(groups):,} groups, such as " * (len(groups) > 1)
        items.append((name, where + ": ".join([*groups[:1], rows["finding"].iloc[0]])))
    return items


def calibration_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    factors = tables["factors"]
    given, species = factors.dropna(subset="count_rho"), factors["species"].nunique()
    if given.empty:
        return Paragraph(f"No factor is recommended for the {plural(species, 'species')}.")
    low, high = given["count_rho"].min(), given["count_rho"].max()
    size = f"{low:.2f}" if len(given) == 1 else f"from {low:.2f} to {high:.2f}"
    some = f"A factor is recommended for {given['species'].nunique():,} of {species:,} species. "
    caught = f"By number, the new vessel caught {size} times as much as the old one."
    return Paragraph(some * (species > 1) + caught)


def species_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    counts = tables["classification"]
    kept = counts["kept_positive"].sum() + counts["kept_zero"].sum()
    return Paragraph(f"The selection keeps {kept / counts['n'].sum():.0%} of the trips.")


def simulation_lead(tables: dict[str, pd.DataFrame]) -> Paragraph:
    if "planning" in tables and len(needed := tables["planning"].dropna(subset="stations")):
        return Paragraph(
            f"A CV of {needed['wanted_cv'].iloc[0]:g} takes from {needed['stations'].min():,.0f} "
            f"to {needed['stations'].max():,.0f} stations, by scenario and estimator."
        )
    summary = tables["summary"]
    summary = summary[summary["quantity"] == "index"] if "quantity" in summary else summary
    scenarios = plural(summary["scenario"].nunique(), "scenario")
    over = "years" if "year" in summary else "estimators"
    coverage, bias = summary["coverage"].dropna(), summary["relative_bias"].dropna()
    if coverage.empty or bias.empty:
        return Paragraph(f"The study of {scenarios} gave no estimate with a confidence interval.")
    return Paragraph(
        f"Over the {over} of {scenarios}, the confidence interval held the truth in "
        f"{coverage.min():.0%} to {coverage.max():.0%} of the replicates, and the bias ranged from "
        f"{signed(100 * bias.min(), 0)} to {signed(100 * bias.max(), 0)}."
    )


def _references(sections: list[Section]) -> list[Section]:
    """Of the works that these cite, if there are any."""
    blocks = (block for section in sections for block in section.blocks)
    texts = (getattr(block, "text", "") or getattr(block, "caption", "") for block in blocks)
    works: list[Block] = [Paragraph(key) for key in cited_in(" ".join(texts))]
    return [Section("References", works, "references")] if works else []


def _provenance(runs: dict[str, StoredRun]) -> Section:
    blocks: list[Block] = []
    for command, run in runs.items():
        record = run.record
        versions = ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        seed = "" if record["seed"] is None else f" The seed was {record['seed']}."
        audit = run.tables.get("audit")
        clean = audit is not None and audit.empty and command != "simulate"
        audited = " The audit of the data found nothing." if clean else ""
        blocks += [
            Heading(f"fishidx {command}"),
            Paragraph(f"Run on {record['finished'][:10]} with {versions}.{seed}{audited}"),
        ]
        inputs = [
            (PurePosixPath(file["path"] or "a DataFrame").name, file.get("sha256"))
            for file in record["inputs"]
        ]
        blocks += tabulate("The inputs.", pd.DataFrame(inputs, columns=["input", "sha256"]))
        for title in ("warnings", "notes"):
            said = record[title]
            if (more := len(said) - _MOST_MESSAGES) > 0:
                said = [*said[:_MOST_MESSAGES], f"And {more:,} more, in run.json."]
            if said:
                blocks += [Paragraph(f"The run's {title}:"), Bullets(said)]
    return Section("Provenance", blocks, "appendix")
