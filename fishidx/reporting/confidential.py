"""Keep vessels' identities off the page."""

import re
from dataclasses import replace

import pandas as pd

from fishidx.base.labels import label_of
from fishidx.base.text import name_key
from fishidx.models.formula import parse_formula
from fishidx.spec.fields import columns_named, leaves
from fishidx.spec.root import Spec
from fishidx.tables.runs.stored import StoredRun

VESSEL_NAMES = re.compile(
    r"^(?!.*(len|size|class|type|tonn|power|age$|loa$|speed))"
    r"(.*(vessel|boat|ship|skipper|captain|permit|licen[cs]e|hull|fisherm[ae]n).*|vess?(id|no)?|cfr|imo|mmsi)$"
)
WITHHELD = "withheld, since it concerns single vessels; see the result folder"
_BY_LEVEL = (
    "coefficients",
    "sample_sizes",
    "catch_by_level",
    "residuals_by_level",
    "smooths",
    "smooth_curves",
)
_STEPS_WITH_LEVELS = (
    "keep",
    "derive",
    "recode",
    "convert",
    "by",
    "exclude_periods",
    "mark_periods",
)


def vessel_columns(spec: Spec) -> set[str]:
    """Those that the spec calls vessels, those named like them, and any lone random grouping."""
    own = spec.standardize
    named = columns_named(own, spec.prepare, spec.select_species)
    found = {
        name
        for name in named
        if VESSEL_NAMES.match(name_key(name)) and not set("()+|=<>") & set(name)
    }
    found |= {step.core_vessels.vessel for step in spec.prepare if step.core_vessels}
    if own:
        formulas = [
            parse_formula(text) for text in (own.formula, own.presence, own.positive) if text
        ]
        found |= {term.name for formula in formulas for term in formula.random if len(term) == 1}
        found |= {own.vessel} if own.vessel else set()
    keys = set(map(name_key, found))
    for step in spec.prepare * 2:  # the same column under its other names
        for pair in (step.rename or {}).items():
            keys |= set(map(name_key, pair)) if keys & set(map(name_key, pair)) else set()
    return keys


def names_vessels(settings: object, keys: set[str], action: str = "keep") -> bool:
    """Whether a step of this kind may list vessels, since it reads one of their columns."""
    names = [*columns_named(settings), *(own for own in leaves(settings) if isinstance(own, str))]
    return action in _STEPS_WITH_LEVELS and any(name_key(name) in keys for name in names)


def without_private_findings(run: StoredRun) -> StoredRun:
    """The page still says that there is such a finding, and of what kind."""
    found = run.tables.get("audit")
    if found is None or not (private := found["confidential"].astype(bool)).any():
        return run
    short = [f"A finding about `{name}` is {WITHHELD}." for name in found["column"]]
    hidden = set(found.loc[private, "message"])
    tables = run.tables | {"audit": found.assign(message=found["message"].mask(private, short))}
    if (points := tables.get("audit_by_year")) is not None:
        tables["audit_by_year"] = points[~private.to_numpy()[points["finding"] - 1]]
    warnings = [
        f"A message is {WITHHELD}." if text in hidden else text for text in run.record["warnings"]
    ]
    return replace(run, record=run.record | {"warnings": warnings}, tables=tables)


class Censor:
    def __init__(self, spec: Spec, aliases: dict[str, str]) -> None:
        self.aliases = aliases  # shared by the runs of one page, so that they can be compared
        self.keys = vessel_columns(spec)
        spelled = ("[ _]*".join(map(re.escape, key)) for key in sorted(self.keys))
        self.pattern = re.compile(rf"(?<!\w)(?:{'|'.join(spelled) or '(?!)'})(?!\w)", re.I)

    def mentions(self, text: object) -> bool:
        return bool(self.pattern.search(str(text)))

    def message(self, text: str) -> str:
        """Messages put columns in backticks, which sets them apart from the plain word."""
        names = re.findall(r"`([^`]*)`", text)
        return f"A message is {WITHHELD}." if any(map(self.mentions, names)) else text

    def run(self, run: StoredRun) -> StoredRun:
        messages = {
            key: list(dict.fromkeys(map(self.message, run.record[key])))
            for key in ("warnings", "notes", "failed")
        }
        tables = {name: self._table(name, table) for name, table in run.tables.items()}
        for column in filter(self.mentions, run.group_columns):
            tables = {
                name: own.assign(**{column: own[column].map(self._alias, "ignore")})
                if column in own
                else own
                for name, own in tables.items()
            }
        return replace(run, record=run.record | messages, tables=tables)

    def _alias(self, vessel: object) -> str:
        return self.aliases.setdefault(label_of(vessel), f"vessel {len(self.aliases) + 1}")

    def _about_vessels(self, column: pd.Series) -> pd.Series:
        return column.isin([value for value in column.unique() if self.mentions(value)])

    def _table(self, name: str, table: pd.DataFrame) -> pd.DataFrame:
        if name in _BY_LEVEL:
            return table[~self._about_vessels(table["term"])]
        if name in ("effects", "effect_distribution"):
            hidden = self._about_vessels(table["term"]) & ~table["level"].str.fullmatch(
                r"group \d+"
            )
            return table[~hidden]
        if name == "selection":
            hidden = self._about_vessels(table["term"]) & table["reason"].astype(str).str.contains(
                "empty cells"
            )
            return table.assign(reason=table["reason"].mask(hidden, "skipped: empty cells"))
        if name == "data_log":
            action = table["rule"].str.partition(":")[0]
            hidden = action.isin(_STEPS_WITH_LEVELS) & self._about_vessels(table["rule"])
            return table.assign(rule=table["rule"].mask(hidden, action + f": {WITHHELD}"))
        if "status" in table:
            return table.assign(
                status=table["status"].map(
                    {s: self.message(s) for s in table["status"].dropna().unique()}
                )
            )
        return table
