"""The findings of one run: each reported once unless the spec accepts it, and kept as a table."""

import json
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import chain

import pandas as pd

from fishidx.audit.findings import Finding
from fishidx.base.errors import DataError
from fishidx.base.labels import find_labels, level_values
from fishidx.base.messages import note, setting, warn
from fishidx.base.text import listing, name_key, plural
from fishidx.spec.settings.audit import Audit

Keys = Mapping[str, object]  # a group's columns and their values
_TYPES = {"check": object, "column": object, "year": object, "years": object, "n": "int64"}
_TYPES |= {"accepted": bool, "confidential": bool, "file": object, "message": object}
_MOST_IN_ERROR = 20


@dataclass(frozen=True)
class Entry:
    finding: Finding
    keys: Keys
    message: str
    accepted: bool
    confidential: bool


@dataclass
class AuditLog:
    settings: Audit
    strict: bool = False
    vessels: set[str] = field(default_factory=set)  # the `name_key` of each column of vessels
    entries: list[Entry] = field(default_factory=list)
    done: set[object] = field(default_factory=set)  # what need not be reported, or looked at, again
    _waiting: dict[object, list[tuple[Keys, Finding]]] = field(default_factory=dict)

    def add(self, finding: Finding, keys: Keys) -> None:
        same = (finding.check, finding.file, finding.column, finding.years, finding.sign)
        if (same, *keys.items()) not in self.done:
            self.done.add((same, *keys.items()))
            self._waiting.setdefault(same, []).append((keys, finding))

    def settle(self) -> None:
        """Report the findings since the last call. Groups that share a finding share a row."""
        new = [self._entry(alike) for alike in self._waiting.values()]
        self._waiting.clear()
        self.entries += new
        messages = [entry.message for entry in new if not entry.accepted]
        if self.strict:
            refuse_findings(messages)
        for message in messages:
            warn(message)

    def _entry(self, alike: list[tuple[Keys, Finding]]) -> Entry:
        (keys, finding), others = alike[0], [describe(keys) for keys, _ in alike[1:]]
        message = ": ".join(filter(None, [describe(keys), finding.file, finding.text]))
        if others:
            message += f" The same holds for {listing(others, 5)}."
            finding = replace(finding, n=sum(finding.n for _, finding in alike))
        advice = self._how_to_accept(finding)
        named = [*keys, *([] if finding.check == "no-overlap" else [finding.column])]
        shared = {name: v for name, v in keys.items() if all(k.get(name) == v for k, _ in alike)}
        accepted, confidential = not advice, any(name_key(name) in self.vessels for name in named)
        return Entry(finding, shared, f"{message} {advice}".strip(), accepted, confidential)

    def _how_to_accept(self, finding: Finding) -> str:
        """Nothing, if the spec has."""
        columns = self.settings.accept.get(finding.check, {})
        key = name_key(finding.column)
        given = [years for name, years in columns.items() if name_key(name) == key]
        if [] in given:
            return ""
        if not (given and finding.years):
            line = f"{finding.check}: [{_in_yaml(finding.column)}]"
            return f"If it is right, add `{line}` under `audit.accept`."
        known = find_labels(finding.years, [year for entry in given for year in entry]) >= 0
        new = [year for year, seen in zip(finding.years, known, strict=True) if not seen]
        advice = f"If it is right, add {listing(new, 30)} to its years under `audit.accept`."
        return advice if new else ""

    def note_unused(self) -> None:
        """Only a note: another subcommand of the spec may need the entry."""
        raised = {(e.finding.check, name_key(e.finding.column)) for e in self.entries}
        unused = [
            f"`{check}: [{name}]`"
            for check, columns in self.settings.accept.items()
            for name in columns
            if (check, name_key(name)) not in raised
        ]
        if unused:
            note(f"`audit.accept` lists {listing(unused)}, which this run did not find.")

    def tables(self, group_columns: list[str]) -> dict[str, pd.DataFrame]:
        table = pd.DataFrame([_row(entry) for entry in self.entries], columns=list(_TYPES))
        table = table.astype(_TYPES)
        table["year"] = _years([next(iter(e.finding.years), None) for e in self.entries])
        # `check` calls a list of targets `target`, and its indices call it `species`.
        alias = {"species": "target"} if "target" in group_columns else {}
        keys = [{alias.get(name, name): v for name, v in e.keys.items()} for e in self.entries]
        for position, name in enumerate(dict.fromkeys(chain(group_columns, *keys))):
            values = pd.Series([key.get(name) for key in keys], dtype=object)
            table.insert(position, f"group_{name}" if name in _TYPES else name, values)
        points = [
            (row, evidence.measure, year, value)
            for row, entry in enumerate(self.entries, start=1)
            if (evidence := entry.finding.evidence)
            for year, value in evidence.by_year.items()
        ]
        drawn = pd.DataFrame(points, columns=["finding", "measure", "year", "value"])
        drawn["year"] = level_values(drawn["year"].tolist())
        return {"audit": table} | ({"audit_by_year": drawn} if points else {})


def refuse_findings(messages: list[str]) -> None:
    """What `--strict` makes of findings that are not accepted."""
    if messages:
        more = len(messages) - _MOST_IN_ERROR
        shown = messages[:_MOST_IN_ERROR] + ([f"And {more:,} more."] if more > 0 else [])
        raise DataError(
            f"The audit has {plural(len(messages), 'finding')} that the spec does not accept, so "
            "`--strict` stops this subcommand. Its earlier results are as they were.\n"
            + "\n".join(shown)
        )


def describe(keys: Keys) -> str:
    return ", ".join(f"`{name}` {value}" for name, value in keys.items())


def _in_yaml(name: str) -> str:
    return name if re.fullmatch(r"\w[\w .()/-]*", name) else json.dumps(name, ensure_ascii=False)


def _row(entry: Entry) -> dict[str, object]:
    """The table takes its columns from these."""
    return vars(entry) | vars(entry.finding) | {"years": ", ".join(entry.finding.years) or None}


def _years(labels: list[str | None]) -> pd.Series:
    known = level_values([label for label in labels if label is not None])
    whole = all(isinstance(year, int) for year in known)
    values = [int(label) if whole and label is not None else label for label in labels]
    return pd.Series(values, dtype="Int64" if whole else object)


_current: ContextVar[AuditLog] = ContextVar("audit_log")


def current() -> AuditLog:
    """Outside a run, one that nobody reads."""
    return _current.get(None) or AuditLog(Audit())


def record(findings: Iterable[Finding], keys: Keys | None = None) -> None:
    """`keys` name the group or the target that the findings are true of, if not of all."""
    audit_log = current()
    for finding in findings:
        audit_log.add(finding, keys or {})


@contextmanager
def keeping(audit_log: AuditLog) -> Iterator[None]:
    """Findings are reported even if the run fails, since they are often the cause."""
    try:
        with setting(_current, audit_log):
            yield
    except BaseException:
        audit_log.strict = False
        raise
    finally:
        audit_log.settle()
