"""What the audit of the data found, which comes before any result that rests on those data."""

from functools import partial

import pandas as pd

from fishidx.base.labels import label_of
from fishidx.base.outputs import OUTPUTS
from fishidx.base.text import plural
from fishidx.reporting.content import Findings, Paragraph, Plot, Section
from fishidx.reporting.figures import gaps as figures
from fishidx.reporting.figures.drawing import panels_height
from fishidx.tables.runs.stored import StoredRun

_MOST_ROWS, _MOST_PANELS = 60, 9
Keys = dict[str, object]


def findings_of(runs: dict[str, StoredRun], keys: Keys | None = None) -> pd.DataFrame | None:
    """Each once, though two subcommands made it, and the open ones first. `finding` is its row in
    its own run. A folder from before the audit has no such table. With `keys`, those that
    concern that group."""
    tables = [
        _of_group(table.assign(subcommand=command, finding=range(1, len(table) + 1)), keys or {})
        for command, run in runs.items()
        if (table := run.tables.get("audit")) is not None and len(table)
    ]
    if not any(map(len, tables)):
        return None
    findings = pd.concat(tables, ignore_index=True).drop_duplicates(["message", "years", "n"])
    return findings.sort_values("accepted", kind="stable", ignore_index=True)


def _of_group(table: pd.DataFrame, keys: Keys) -> pd.DataFrame:
    for name, value in keys.items():
        labels = table.get(f"group_{name}", table.get(name))
        if labels is not None:  # and empty where groups share the finding
            table = table.loc[[pd.isna(label) or label_of(label) == value for label in labels]]
    return table[[*OUTPUTS["report"]["audit"].column_names, "finding"]]


def audit_section(findings: pd.DataFrame, runs: dict[str, StoredRun]) -> Section:
    text = f"The audit of the data has {plural(len(findings), 'finding')}. "
    if findings["accepted"].all():
        text += "None is open: the spec accepts what was found."
    else:
        text += (
            "The results below may be wrong until each open one is mended, or accepted in the spec."
        )
    if len(findings) > _MOST_ROWS:
        text += f" The first {_MOST_ROWS} follow; `audit.csv` has all."
    shown = findings.head(_MOST_ROWS)
    table = Findings(shown[["check", "accepted", "message"]].to_dict("records"))
    return Section("Data audit", [Paragraph(text), table, *_pictures(shown, runs)])


def _pictures(findings: pd.DataFrame, runs: dict[str, StoredRun]) -> list[Plot]:
    panels = []
    for number, finding in enumerate(findings.to_dict("records"), start=1):
        points = runs[finding["subcommand"]].tables.get("audit_by_year")
        if points is not None and len(points := points[points["finding"] == finding["finding"]]):
            marked = points["year"].astype(str).isin(str(finding["years"]).split(", "))
            panels.append((f"{number}. {finding['check']}", points.assign(marked=marked)))
    if not (panels := panels[:_MOST_PANELS]):
        return []
    caption = "The findings year by year. The orange squares are the years in question."
    height = panels_height(len(panels), figures.COLUMNS, 1.4)
    return [Plot("audit", caption, partial(figures.findings_figure, panels), height)]
