"""Strata and grids that do not cover the same ground in every year."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Mask, sum_by
from fishidx.base.labels import codes_of, find_labels
from fishidx.base.text import listing
from fishidx.index.inputs import Grid, IndexData
from fishidx.index.means.stratified import areas_by_year, redrawn, unsampled_strata

_SAME_AREA = 0.02


def in_strata(rows: Dated, data: IndexData, stratum: str, area: str) -> Iterator[Finding]:
    areas = areas_by_year(data)
    yield from _redrawn(rows, stratum, areas)
    yield from _resized(rows, area, areas)
    if (missed := unsampled_strata(areas)).any():
        yield _unsampled(rows, stratum, areas, missed)


def _redrawn(rows: Dated, name: str, areas: pd.DataFrame) -> Iterator[Finding]:
    for year, ended, begun in redrawn(areas):
        before, after = areas.iloc[year - 1, ended], areas.iloc[year, begun]
        text = (
            f"the strata of `{name}` change in {rows.years[year]}: {listing(before.index, 4)}, "
            f"with an area of {before.sum():,.6g}, give way to {listing(after.index, 4)}, with "
            f"{after.sum():,.6g}. If they are not the same ground, keep what both designs cover."
        )
        n = int(rows.sizes[year:].sum())
        yield Finding("label-change", rows.table.name, name, text, n, (rows.years[year],))


def _resized(rows: Dated, name: str, areas: pd.DataFrame) -> Iterator[Finding]:
    before = areas.ffill().shift()
    changed = ((areas / before - 1).abs() > _SAME_AREA).to_numpy()
    if changed.any():
        each = [
            f"{areas.columns[s]} from {before.iat[y, s]:,.6g} to {areas.iat[y, s]:,.6g} in "
            f"{rows.years[y]}"
            for y, s in np.argwhere(changed)
        ]
        text = (
            f"`{name}`, the area of a stratum, changes: {listing(each, 4)}. The years then weigh "
            "the strata differently. Give each stratum one area, for instance with a `join` step."
        )
        drawn = rows.evidence(f"Total `{name}` sampled", areas.sum(axis=1).to_numpy())
        yield rows.in_years("area-change", name, changed.any(axis=1), text, drawn)


def _unsampled(rows: Dated, name: str, areas: pd.DataFrame, missed: Mask) -> Finding:
    lost = (areas.ffill().bfill().to_numpy() * missed).sum(axis=1)
    share, years = lost / (lost + areas.sum(axis=1).to_numpy()), missed.any(axis=1)
    each = [
        f"{rows.years[i]} ({listing(areas.columns[missed[i]], 3)}: {share[i]:.0%} of the area)"
        for i in np.flatnonzero(years)
    ]
    text = (
        f"some strata of `{name}` were not sampled in {listing(each, 30)}. The mean there is over "
        "the others, so it may not be comparable. Merge strata, or keep those always sampled."
    )
    drawn = rows.evidence("% of the area not sampled", 100 * share)
    return rows.in_years("unsampled", name, years, text, drawn)


def in_grid(rows: Dated, name: str, grid: Grid, file: str, weight: str | None) -> Iterator[Finding]:
    """`name` is the column of years, which a grid need not have."""
    if name not in grid.cells or not len(grid.cells):
        return
    codes, labels = codes_of(grid.cells[name])
    totals = np.append(sum_by(codes, grid.weights, len(labels)), 0)[find_labels(rows.years, labels)]
    if (lacking := totals == 0).any():
        text = (
            f"the grid has no cells for `{name}` {listing(rows.labels(lacking), 30)}, so there is "
            f"no index there. Add the cells, or remove `{name}` from a grid that never changes."
        )
        yield replace(rows.in_years("unsampled", name, lacking, text), file=file)
    totals, name = np.where(lacking, np.nan, totals), weight or name
    before = pd.Series(totals).ffill().shift().to_numpy()
    if (changed := np.abs(totals / before - 1) > _SAME_AREA).any():
        each = [
            f"from {before[i]:,.6g} to {totals[i]:,.6g} in {rows.years[i]}"
            for i in np.flatnonzero(changed)
        ]
        text = (
            f"the total weight of the grid's cells changes {listing(each, 4)}, so the years are "
            "averaged over different ground. Give every year the same cells."
        )
        drawn = rows.evidence("Total weight of the grid", totals)
        yield replace(rows.in_years("area-change", name, changed, text, drawn), file=file)
