"""A stored batch, split into its groups."""

import re
from dataclasses import dataclass

import pandas as pd

from fishidx.base.labels import find_labels, label_of
from fishidx.reporting.content import file_tag
from fishidx.tables.runs.stored import StoredRun

_MOST_DETAILED = 6
_COUNTS = ["year", "n", "n_positive"]
_AFTER_A_LABEL = r"(?=[:,;)]|\.?$|\. | failed:| and [\d,]+ more)"


@dataclass(frozen=True)
class Group:
    keys: dict[str, object]
    tables: dict[str, pd.DataFrame]
    number: int = 1

    @property
    def name(self) -> str:
        return ", ".join(map(label_of, self.keys.values()))

    @property
    def tag(self) -> str:
        """What the names of its figures end in."""
        return file_tag(self.number, self.name) if self.keys else ""

    @property
    def page_name(self) -> str:
        return f"group{self.tag}.html"

    def failure(self, main: str) -> str | None:
        table = self.tables[main]
        is_empty = len(table) == 1 and table.drop(columns="status").isna().all(axis=None)
        return str(table["status"].iloc[0]) if is_empty else None

    def is_subject_of(self, message: str) -> bool:
        """The whole label must match: a warning about 12 is not one about 1."""
        return all(
            re.search(re.escape(f"`{column}` {value}") + _AFTER_A_LABEL, message)
            for column, value in self.keys.items()
        )

    def shares_in(self, message: str) -> bool:
        """Also where it is about the whole batch, or about a species in all its regions."""
        subject = message.partition(": ")[0]
        named = {column: key for column, key in self.keys.items() if f"`{column}` " in subject}
        return Group(named, {}).is_subject_of(message)


def split_groups(run: StoredRun, main: str) -> list[Group]:
    columns = run.group_columns
    if not columns:
        return [Group({}, run.tables)]
    pieces = {}
    for name, table in run.tables.items():
        if set(columns) <= set(table.columns):
            by = [table[column] for column in columns]
            split = table.drop(columns=columns).groupby(by, sort=False, dropna=False)
            pieces[name] = {_key(values): _whole_numbers(rows) for values, rows in split}
    groups = []
    for number, labels in enumerate(pieces[main], start=1):
        keys = {name: key for name, key in zip(columns, labels, strict=True) if key is not None}
        tables = {name: piece[labels] for name, piece in pieces.items() if labels in piece}
        groups.append(Group(keys, tables, number))
    return groups


def detailed_groups(names: list[str], listed: list[str] | None) -> list[str]:
    """The groups that report.html holds itself, with their figures beside it."""
    if listed is None or len(names) == 1:
        return names if len(names) <= _MOST_DETAILED else []
    return [names[at] for at in find_labels(listed, names) if at >= 0]


def _key(values: tuple[object, ...]) -> tuple[object, ...]:
    return tuple(None if pd.isna(value) else label_of(value) for value in values)


def _whole_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The empty row of a failed group has made floats of the others' years and counts."""
    floats = [name for name in table.columns.intersection(_COUNTS) if table[name].dtype.kind == "f"]
    whole = {name: table[name].astype("int64") for name in floats if not table[name].hasnans}
    return (table.assign(**whole) if whole else table).reset_index(drop=True)
