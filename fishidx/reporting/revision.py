"""How an index differs from an earlier one, and what changed between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.labels import natural_order
from fishidx.base.text import listing, name_key, ticked
from fishidx.reporting.groups import Group
from fishidx.reporting.years import year_positions
from fishidx.spec.root import Spec

_ANALYSIS = {"data", "catches", "target", "prepare", "select_species", "standardize"}
# Where a file is and how it is laid out show in the rows, if they matter. Diagnostics never do.
_LAYOUT = ("path", "sheet", "encoding", "delimiter", "header", "footer")
_IMMATERIAL = {*_LAYOUT, "diagnostics", "compare_families", "cross_validation"}


@dataclass(frozen=True)
class Earlier:
    """Indices to compare with. A published table has no spec, and only an `index`."""

    name: str
    groups: list[Group]
    spec: Spec | None = None
    version: str | None = None

    def matching(self, group: Group) -> Group | None:
        def key(group: Group) -> dict[str, str]:
            return {name_key(name): str(value).casefold() for name, value in group.keys.items()}

        same = (other for other in self.groups if key(other) == key(group))
        return next((other for other in same if not other.failure("index")), None)


def version_change(before: str | None, now: str) -> str:
    if before in (None, now):
        return ""
    return f"the version of fishidx ({before}, now {now}; see Upgrading in the manual)"


def spec_changes(before: Spec, now: Spec) -> list[str]:
    old, new = (spec.model_dump(mode="json", include=_ANALYSIS) for spec in (before, now))
    return _changes(old, new, "")


def _changes(before: Any, now: Any, path: str) -> list[str]:
    if path == "prepare" and len(before) == len(now):
        before, now = dict(enumerate(before)), dict(enumerate(now))
    if not (isinstance(before, dict) and isinstance(now, dict)):
        return [] if before == now else [path]
    keys = [key for key in {**before, **now} if key not in _IMMATERIAL]
    return [
        change
        for key in keys
        for change in _changes(before.get(key), now.get(key), f"{path}.{key}".lstrip("."))
    ]


def on_common_scale(series: dict[str, pd.DataFrame]) -> pd.DataFrame | None:
    """Each index over its mean in the years that all have: a column for each, by year."""
    columns = {
        name: pd.Series(index["index"].to_numpy(float), _year_keys(index["year"]))
        for name, index in series.items()
    }
    table = pd.DataFrame(columns)
    table = table.loc[sorted(table.index, key=lambda year: natural_order(str(year)))]
    shared = (table > 0).all(axis=1)
    return (table / table[shared].mean()).rename_axis("year") if shared.any() else None


def revision_table(
    group: Group, before: Group, changed_keys: list[str] | None, upgrade: str = ""
) -> pd.DataFrame | None:
    """None if they share no year. `changed_keys` is None where the earlier spec is not known."""
    table = on_common_scale({"previous": before.tables["index"], "current": group.tables["index"]})
    if table is None:
        return None
    had = table.index.isin(_year_keys(before.tables["index"]["year"]))
    has = table.index.isin(_year_keys(group.tables["index"]["year"]))
    previous = table["previous"].where(table["previous"] > 0)
    table["revision_pct"] = 100 * (table["current"] / previous - 1)
    table["status"] = np.select([had & has, has], ["shared", "new_year"], "removed")
    table = table.reset_index()
    if changed_keys is None:
        unknown = pd.array([None] * len(table), "boolean")
        return table.assign(rows_changed=unknown, cause="not known: the earlier index is a table")
    table["rows_changed"] = table["year"].isin(_changed_years(group, before))
    return table.assign(cause=_cause(table, group, before, changed_keys, upgrade))


def _year_keys(years: pd.Series) -> list[object]:
    """So that `Cycle 2003` and 2003 are one year."""
    position, numbered = year_positions(years)
    return [position[str(year)] if numbered else str(year) for year in years]


def _changed_years(group: Group, before: Group) -> list[object]:
    prints = [
        table.assign(year=_year_keys(table["year"]), column=table["column"].map(name_key))
        for table in (before.tables["fingerprints"], group.tables["fingerprints"])
    ]
    both = prints[0].merge(prints[1], on=["year", "column"])
    return list(both.loc[both["fingerprint_x"] != both["fingerprint_y"], "year"])


def _cause(
    table: pd.DataFrame, group: Group, before: Group, changed_keys: list[str], upgrade: str
) -> str:
    old = table.loc[table["rows_changed"], "year"].tolist()
    new = table.loc[table["status"] == "new_year", "year"].tolist()
    gone = table.loc[table["status"] == "removed", "year"].tolist()
    formulas = [
        list(run.tables["fit"]["formula"]) if "fit" in run.tables else [] for run in (before, group)
    ]
    causes = [
        upgrade,
        f"the spec ({ticked(changed_keys)})" if changed_keys else "",
        f"old rows ({listing(old)})" if old else "",
        f"years removed ({listing(gone)})" if gone else "",
        "the terms that the model has" if formulas[0] != formulas[1] and not changed_keys else "",
    ]
    added = f"{'new years' if any(causes) else 'only new years'} ({listing(new)})" if new else ""
    return "; ".join(filter(None, [*causes, added])) or "nothing in the spec or the rows"


def large_revisions(table: pd.DataFrame, limit: float) -> list[str]:
    """Also a year that gained or lost its estimate, which no percentage can express."""
    shared = table[table["status"] == "shared"]
    flipped = (shared["previous"] > 0) != (shared["current"] > 0)
    rows = shared[(shared["revision_pct"].abs() > limit) | flipped]
    return [
        f"{year} ({f'{change:+.1f}%' if pd.notna(change) else 'estimate gained or lost'})"
        for year, change in zip(rows["year"], rows["revision_pct"], strict=True)
    ]
