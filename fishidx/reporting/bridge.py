"""The bridge from an old index to the new one: what each change in turn does to the series."""

import itertools
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from fishidx.base.messages import warn
from fishidx.reporting import revision
from fishidx.reporting.content import Block, Paragraph, Plot, tabulate
from fishidx.reporting.figures.drawing import panels_height
from fishidx.reporting.figures.index import bridge_figure
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.markup import code
from fishidx.reporting.revision import Earlier

_HEADERS = {
    "run": "Index",
    "cause": "What changed",
    "largest_pct": "Largest change (%)",
    "largest_year": "In",
    "last_pct": "Change in the last shared year (%)",
    "cv": "Median CV",
}


@dataclass(frozen=True)
class Bridge:
    series: pd.DataFrame  # by step and year
    steps: pd.DataFrame

    @classmethod
    def of(cls, runs: list[Earlier], group: Group) -> "Bridge | None":
        """The last run is this one. Each is on one scale, over the years that all of them have."""
        found = [(run, same) for run in runs if (same := run.matching(group))]
        subject = f"The index of {group.name}" if group.keys else "The index"
        for run in (run for run in runs if not run.matching(group)):
            warn(f"{subject} is not in {run.name}, so the bridge leaves that step out.")
        indices = {str(i): same.tables["index"] for i, (_, same) in enumerate(found, start=1)}
        if len(found) < 2:
            return None
        if (scaled := revision.on_common_scale(indices)) is None:
            warn(f"{subject} has no year that all the steps share, so there is no bridge.")
            return None
        before = scaled.shift(axis=1)
        changes = 100 * (scaled / before.where(before > 0) - 1)
        causes = [None, *(_cause(*pair) for pair in itertools.pairwise(found))]
        series, steps = [], []
        for (step, index), (run, _), cause in zip(indices.items(), found, causes, strict=True):
            labels = {"step": int(step), "run": run.name}
            columns = {"year": scaled.index, "scaled": scaled[step], "change_pct": changes[step]}
            series.append(pd.DataFrame(labels | columns).dropna(subset="scaled"))
            cv = index["cv"].median() if "cv" in index else np.nan
            steps.append(labels | {"cause": cause} | _summary(changes[step].dropna()) | {"cv": cv})
        return cls(pd.concat(series, ignore_index=True), pd.DataFrame(steps))

    def blocks(self) -> list[Block]:
        changes = self.steps.dropna(subset="largest_pct")
        largest = changes.loc[changes["largest_pct"].abs().idxmax()]
        text = (
            f"The bridge leads from {code(self.steps['run'].iloc[0])} to this index. The step to "
            f"{code(largest['run'])} moves it most, by {largest['largest_pct']:+.1f}% in "
            f"{largest['largest_year']}."
        )
        caption = (
            "Each step of the bridge beside the one before it. Every index is divided by its mean "
            "in the years that all share."
        )
        height = panels_height(len(self.steps) - 1, 1, 1.9)
        figure = Plot("bridge", caption, partial(bridge_figure, self.series), height)
        table = tabulate("What each step of the bridge does.", self.steps, headers=_HEADERS)
        return [Paragraph(text), figure, *table]


def _summary(changes: pd.Series) -> dict[str, object]:
    if changes.empty:
        return {"largest_pct": np.nan, "largest_year": None, "last_pct": np.nan}
    year = changes.abs().idxmax()
    return {"largest_pct": changes[year], "largest_year": str(year), "last_pct": changes.iloc[-1]}


def _cause(earlier: tuple[Earlier, Group], later: tuple[Earlier, Group]) -> str:
    (old, before), (new, group) = earlier, later
    if not (old.spec and new.spec):
        return "not known, since one of the two is a table"
    upgrade = revision.version_change(old.version, new.version or "")
    table = revision.revision_table(
        group, before, revision.spec_changes(old.spec, new.spec), upgrade
    )
    assert table is not None
    return str(table["cause"].iloc[0])
