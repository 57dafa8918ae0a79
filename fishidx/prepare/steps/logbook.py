"""The rules that logbook analyses use: `core_vessels`, `trim` and `keep_single`."""

import numpy as np
import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, group_codes, is_numeric
from fishidx.base.messages import note, warn
from fishidx.base.text import name_key, plural
from fishidx.prepare.catches import refuse_duplicates
from fishidx.prepare.trips import Trips
from fishidx.spec.settings.steps import CoreVessels, KeepSingle, Trim


def core_vessels(trips: Trips, step: CoreVessels) -> Trips:
    table = trips.table
    catch = np.nan_to_num(table.measurements(step.catch))
    vessel, year = (codes_of(table.factor(name))[0] for name in (step.vessel, step.year))
    if (vessel < 0).any():
        warn(f"`{step.vessel}` is missing in {table.describe(vessel < 0)}, which are left out.")
    region = group_codes([table.column(name) for name in step.by], len(table))[0]
    years = np.where((catch > 0) & (year >= 0), year, np.nan)
    rows = pd.DataFrame({"region": region, "vessel": vessel, "year": years, "catch": catch})
    fleet = rows[vessel >= 0].groupby(["region", "vessel"], as_index=False)
    totals = fleet.agg(years=("year", "nunique"), catch=("catch", "sum"))
    order = {"region": True, "years": False, "catch": False, "vessel": True}  # whether ascending
    ranked = totals.sort_values(list(order), ascending=list(order.values()))
    landed = ranked.groupby("region")["catch"]
    before = landed.cumsum() - ranked["catch"]
    needed = before < step.share * landed.transform("sum") * (1 - 1e-12)
    core = ranked[(needed | (step.share == 1)) & (ranked["years"] >= step.min_years)]
    note(f"core_vessels keeps {len(core):,} of {plural(len(ranked), 'vessel')}.")
    pairs = [pd.MultiIndex.from_frame(frame[["region", "vessel"]]) for frame in (rows, core)]
    return trips.keep(pairs[0].isin(pairs[1]))


def trim(trips: Trips, step: Trim) -> Trips:
    above = np.zeros(len(trips.table), dtype=bool)
    for name in step.columns:
        values = trips.table.measurements(name)
        if (known := values[np.isfinite(values)]).size:
            threshold = np.quantile(known, step.quantile)
            note(f"trim drops the rows with `{name}` above {threshold:.6g}.")
            above |= values > threshold
    return trips.keep(~above)


def keep_single(trips: Trips, step: KeepSingle) -> Trips:
    """A trip has several values if its rows differ, here or in a column carried from `catches`."""
    table, key = trips.table, step.key or list(trips.key)
    if not key:
        raise SpecError("`key` is needed, to say which rows belong to one trip.")
    table.require(key, "so the row belongs to no trip")
    trip, n_trips = group_codes([table.column(name) for name in key], len(table))
    several = np.zeros(len(table), dtype=bool)
    for name in step.columns:
        codes = codes_of(table.column(name))[0]
        values = pd.Series(np.where(codes < 0, np.nan, codes)).groupby(trip)
        several |= (values.transform("min") < values.transform("max")).to_numpy()
        if trips.catches and name_key(name) in trips.catches.several:
            several |= trips.catches.several[name_key(name)][trips.positions]
        if not is_numeric(table.column(name)):
            _warn_of_lists(table.column(name), name)
    kept = trips.keep(~several)
    if n_trips < len(table):
        refuse_duplicates(kept.table, key)
    return kept


def _warn_of_lists(column: pd.Series, name: str) -> None:
    if column.cat.categories.astype(str).str.contains("[;,|]").any():
        warn(
            f"Some cells of `{name}` seem to list several values. `keep_single` compares rows, so "
            "leave those out with `keep`."
        )
