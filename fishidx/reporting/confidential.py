"""Keep single vessels off the page. Result tables stay complete: this filters what a report shows.

The filter goes by each table's declaration in `base/outputs/`. A table or a column that is not
declared is taken to name levels, and is filtered by its values.
"""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base.labels import label_of
from fishidx.base.outputs import OUTPUTS
from fishidx.base.outputs.declaration import Risk
from fishidx.base.text import name_key
from fishidx.index.results.vessels import ALL_TRIPS
from fishidx.reporting.groups import Group, split_groups
from fishidx.spec.columns import made_from, vessel_columns
from fishidx.spec.fields import columns_named, leaves
from fishidx.tables.runs.stored import StoredRun

WITHHELD = "withheld, since it concerns single vessels; see the result folder"
_SENTENCES = ("rule", "reason", "status", "message", "remedy")  # text, and not labels
_NOT_LEVELS = ("year", "other_year", "time_step", "part", "term", "column", "formula", "species")
_NUMERIC = re.compile(r"[-+.\de]+( to .*)?")  # a number, or a class of a covariate
_NAMING_STEPS = ("keep", "derive", "recode", "convert", "by", "exclude_periods", "mark_periods")


def names_vessels(settings: object, keys: set[str], action: str = "keep") -> bool:
    """Whether a step of this kind may list vessels, since it reads one of their columns."""
    texts = [leaf for leaf in leaves(settings) if isinstance(leaf, str)]
    names = [*columns_named(settings), *texts]
    return action in _NAMING_STEPS and any(name_key(name) in keys for name in names)


def without_private_findings(run: StoredRun) -> StoredRun:
    """The page still says that there is such a finding, and of what kind."""
    audit = run.tables.get("audit")
    if audit is None or not (private := audit["confidential"].astype(bool)).any():
        return run
    short = [f"A finding about `{name}` is {WITHHELD}." for name in audit["column"]]
    hidden = set(audit.loc[private, "message"])
    tables = run.tables | {"audit": audit.assign(message=audit["message"].mask(private, short))}
    if (points := tables.get("audit_by_year")) is not None:
        tables["audit_by_year"] = points[~private.to_numpy()[points["finding"] - 1]]
    warnings = [
        f"A message is {WITHHELD}." if text in hidden else text for text in run.record["warnings"]
    ]
    return replace(run, record=run.record | {"warnings": warnings}, tables=tables)


def main_table(run: StoredRun) -> str:
    """The table that has rows for every group, of an index or of a selection of trips."""
    return "index" if "index" in run.tables else "classification"


def thin_groups(run: StoredRun, least: int) -> list[Group]:
    """The groups of a batch with too few vessels. One that has all of them is not among those."""
    main = main_table(run)
    groups = split_groups(run, main) if run.group_columns and main in run.tables else []
    counts = [_vessels_of(group) for group in groups]
    fleet = run.record.get("n_vessels") or np.nanmax([0, *counts])
    by_vessel = not vessel_columns(run.spec).isdisjoint(map(name_key, run.group_columns))
    return [
        group
        for group, n in zip(groups, counts, strict=True)
        if n < min(least, fleet) or (by_vessel and not n >= least)
    ]


def _vessels_of(group: Group) -> float:
    """Older results have only each year's number, of which the largest is a lower bound."""
    if (table := group.tables.get("vessels")) is not None:
        return table.loc[table["term"] == ALL_TRIPS, "n_vessels"].max()
    table = group.tables.get("catch_by_year", group.tables.get("classification", pd.DataFrame()))
    return table["n_vessels"].astype(float).max() if "n_vessels" in table else np.nan


def _pattern(words: Iterable[str], flags: int = 0) -> re.Pattern[str]:
    return re.compile(rf"(?<!\w)(?:{'|'.join(words) or '(?!)'})(?!\w)", flags)


def _of_columns(names: Iterable[str]) -> re.Pattern[str]:
    return _pattern(("[ _]*".join(map(re.escape, name_key(name))) for name in sorted(names)), re.I)


class Censor:
    """Of one stored run. A level is thin if fewer than `least` vessels have it, over all years."""

    def __init__(self, run: StoredRun, least: int) -> None:
        self.source, self.groups = run, thin_groups(run, least)
        self.private = vessel_columns(run.spec)
        counts = run.tables.get("vessels")
        if counts is None:  # with nothing to go by, all that is made from a vessel is private
            self.private = made_from(run.spec.prepare, self.private)
            counts = pd.DataFrame(columns=[*run.group_columns, "term", "level", "n_vessels"])
        counts = self._of_shown_groups(counts[counts["term"] != ALL_TRIPS])
        self.thin = counts[counts["n_vessels"] < least]
        self.shown_levels = set(counts.loc[counts["n_vessels"] >= least, "level"])
        self.of_vessels = _of_columns(self.private)
        # A label that is no ordinary number gives itself away anywhere. Others need their column.
        labels = {*self.thin["level"], *(group.name for group in self.groups)} - self.shown_levels
        if self.groups:
            withheld = [group.keys for group in self.groups]
            for group in split_groups(run, main_table(run)):
                if group.keys not in withheld:
                    labels -= set(map(label_of, group.keys.values()))
        named = [label for label in labels if len(label) > 2 and not _NUMERIC.fullmatch(label)]
        self.of_labels = _pattern(map(re.escape, sorted(named, key=len, reverse=True)))

    def run(self) -> StoredRun:
        run = self.source
        said = {
            key: list(dict.fromkeys(map(self.message, run.record[key])))
            for key in ("warnings", "notes", "failed")
        }
        tables = {name: self._table(name) for name in run.tables if name != "audit"}
        if (audit := run.tables.get("audit")) is not None:  # whose rows are referred to by number
            private = audit["confidential"] | audit["message"].map(self._gives_away).astype(bool)
            private |= ~audit.index.isin(self._of_shown_groups(audit).index)
            groups = audit.filter(run.group_columns).mask(private, axis=0)
            tables["audit"] = audit.assign(confidential=private, **groups)
        record = run.record | said | {"withheld_groups": len(self.groups)}
        record["withheld_levels"] = int((~_matching(self.thin["term"], self.of_vessels)).sum())
        return replace(run, record=record, tables=tables)

    def text(self, text: str) -> str:
        """A sentence that was written from the spec, without the names of thin levels."""
        return self.of_labels.sub("(withheld)", text)

    def message(self, text: str) -> str:
        return f"A message is {WITHHELD}." if self._gives_away(text) else text

    def _gives_away(self, text: str) -> bool:
        """Messages put columns in backticks, which sets them apart from the plain word."""
        columns = " ".join(re.findall(r"`([^`]*)`", text))
        if self.of_vessels.search(columns) or self.of_labels.search(text):
            return True
        return any(group.is_subject_of(text) for group in self.groups) or any(
            _of_columns([term]).search(columns) and _pattern(map(re.escape, levels)).search(text)
            for term, levels in self.thin.groupby("term")["level"]
        )

    def _of_shown_groups(self, table: pd.DataFrame) -> pd.DataFrame:
        for group in self.groups:
            if set(group.keys) <= set(table):
                table = table[~_rows_of(table, group.keys)]
        return table

    def _table(self, table_name: str) -> pd.DataFrame:
        table = self._of_shown_groups(self.source.tables[table_name])
        output = OUTPUTS[self.source.record["command"]].get(table_name)
        if output and Risk.RECORDS in output.risk:
            return table[:0]
        safe = [*_SENTENCES, *_NOT_LEVELS, *self.source.group_columns]
        if output and Risk.LEVELS not in output.risk:
            safe += output.column_names
        texts = [name for name in table if table[name].dtype.kind not in "iufb"]
        labels = [name for name in texts if name not in safe]
        hidden = np.zeros(len(table), dtype=bool)
        if "term" in table and "level" in table:
            hidden |= self._thin_levels(table)
        for name in (name for name in labels if name != "level" or "term" not in table):
            hidden |= self._thin_labels(table, name)
        table = table[~hidden]
        sentences = {name: self._sentences(table, name) for name in texts if name in _SENTENCES}
        return table.assign(**sentences)

    def _thin_levels(self, table: pd.DataFrame) -> np.ndarray:
        """Of a table by term and level. Vessels that are pooled by their effect may be shown."""
        levels = table["level"].astype(object).map(label_of, "ignore").astype("string").fillna("")
        pooled = levels.str.fullmatch(r"group \d+").to_numpy()
        hidden = _matching(table["term"], self.of_vessels) & ~pooled
        for keys, rows in self._thin_by_group():
            in_group = _rows_of(table, keys)
            for name, thin in rows.groupby("term")["level"]:
                patterns = [_of_columns([variable]) for variable in name.split(":")]
                of_term = np.all([_matching(table["term"], each) for each in patterns], axis=0)
                # A covariate's classes differ from table to table, so one thin class hides all.
                is_covariate = thin.str.contains(" to ").any()
                alike = " to " if is_covariate else rf"(^|:)({'|'.join(map(re.escape, thin))})($|:)"
                hidden |= in_group & of_term & _matching(levels, re.compile(alike))
        return hidden

    def _thin_labels(self, table: pd.DataFrame, column: str) -> np.ndarray:
        """Of any other column of labels, such as `region`, whatever it was made from."""
        regions = self.source.spec.standardize and self.source.spec.standardize.index.regions
        if column == "region" and regions and name_key(regions) in self.private:
            return np.ones(len(table), dtype=bool)
        hidden, labels = np.zeros(len(table), dtype=bool), table[column].map(label_of, "ignore")
        for keys, rows in self._thin_by_group():
            known = self.source.tables["vessels"]["term"].eq(column).any()
            thin = rows.loc[rows["term"] == column, "level"] if known else rows["level"]
            hidden |= _rows_of(table, keys) & labels.isin(thin).to_numpy()
        return hidden

    def _thin_by_group(self) -> list[tuple[dict[str, object], pd.DataFrame]]:
        columns = self.source.group_columns
        if not (columns and len(self.thin)):
            return [({}, self.thin)] if len(self.thin) else []
        groups = self.thin.groupby(columns, dropna=False)
        return [(dict(zip(columns, keys, strict=True)), rows) for keys, rows in groups]

    def _sentences(self, table: pd.DataFrame, column: str) -> pd.Series:
        texts = table[column]
        if column == "rule":
            action = texts.str.partition(":")[0] if len(texts) else texts
            hidden = action.isin(_NAMING_STEPS) & _matching(texts, self.of_vessels)
            return texts.mask(hidden | _matching(texts, self.of_labels), action + f": {WITHHELD}")
        if column == "reason" and "term" in table:
            listed = _matching(texts, re.compile("empty cells"))
            names = {name for term in self.thin["term"] for name in term.split(":")}
            about = _matching(table["term"], _of_columns(self.private | names))
            texts = texts.mask(listed & about, "skipped: empty cells")
        return texts.map({text: self.message(text) for text in texts.dropna().unique()})


def _matching(column: pd.Series, pattern: re.Pattern[str]) -> np.ndarray:
    matches = [value for value in column.dropna().unique() if pattern.search(str(value))]
    return column.isin(matches).to_numpy()


def _rows_of(table: pd.DataFrame, keys: dict[str, object]) -> np.ndarray:
    rows = np.ones(len(table), dtype=bool)
    for name in keys.keys() & set(table):
        label = label_of(keys[name])
        same = [cell for cell in table[name].dropna().unique() if label_of(cell) == label]
        rows &= table[name].isin(same).to_numpy()
    return rows
