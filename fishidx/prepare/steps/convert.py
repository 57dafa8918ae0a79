"""The `convert` step: one vessel's catches in the other's units."""

import functools
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import codes_of, find_labels, label_keys, label_of
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, name_key, suggest
from fishidx.prepare.complexes import refuse_factors_by_label
from fishidx.prepare.steps.factor_table import EVERY, curve_errors, read_factors
from fishidx.prepare.trips import Conversion, Trips
from fishidx.spec.settings.steps import Convert
from fishidx.tables.table import Table


@dataclass(frozen=True)
class _Applied:
    """For each row: what its catch is multiplied by (NaN for no factor), and how surely."""

    multiplier: Floats
    errors: Floats
    factor: Ints


def convert(trips: Trips, step: Convert) -> Trips:
    factors, includes_effort, columns = read_factors(step)
    trips = replace(trips, factor_columns=(*trips.factor_columns, *columns))
    if step.season and (factors["season"] == EVERY).all():
        note("`season` of `convert` does not apply, since no factor is by season.")
    rows = _rows_to_convert(trips.table, step)
    wanted = _wanted(trips, step, factors)
    for column, kind in ((step.count, "count"), (step.weight, "biomass")):
        if column is None:
            continue
        catch = trips.table.measurements(column)
        applied = _lookup(trips, step, factors, wanted[rows], "count" if step.length else kind)
        # An empty tow has no lengths and needs none, but it is still one of the factor's tows.
        applied.multiplier[(catch == 0) & (applied.factor >= 0) & np.isnan(applied.multiplier)] = 1
        lacking = rows & (catch > 0) & np.isnan(applied.multiplier)
        _report_unmatched(trips.table, step, column, lacking, wanted)
        done = rows & ~np.isnan(applied.multiplier)
        multiplier, rounded = (
            np.where(done, applied.multiplier, 1.0),
            step.round and kind == "count",
        )
        converted = np.where(done & rounded, np.round(catch * multiplier), catch * multiplier)
        trips = trips.assign(column, converted)
        as_column = functools.partial(pd.Series, index=trips.table.frame.index)
        record = Conversion(
            column=name_key(column),
            factor=as_column(np.where(done, applied.factor, -1)),
            errors=pd.DataFrame(applied.errors, trips.table.frame.index),
            includes_effort=includes_effort,
            before=as_column(catch),
            after=as_column(converted),
            multiplier=as_column(multiplier),
            by_length=step.length is not None,
            rounded=rounded,
        )
        trips = replace(trips, conversions=(*trips.conversions, record))
    return trips


def _rows_to_convert(table: Table, step: Convert) -> Mask:
    vessels = step.vessel
    table.require([vessels.column], "so it is not known whether to convert its catch")
    codes, labels = codes_of(table.factor(vessels.column))
    source, kept = (vessels.new, vessels.old) if step.to == "old" else (vessels.old, vessels.new)
    at = find_labels(source, labels)
    if (at < 0).any():
        absent = source[int(np.argmin(at))]
        raise SpecError(f"no row has `{vessels.column}` {absent}. {suggest(absent, labels)}")
    named = {*at, *find_labels(kept, labels)}
    if kept and (others := [label for i, label in enumerate(labels) if i not in named]):
        note(f"convert leaves the rows of `{vessels.column}` {listing(others)} as they are.")
    return np.isin(codes, at)


def _texts(column: pd.Series, keyed: bool = False) -> np.ndarray:
    codes, values = codes_of(column)
    labels = [label_of(value) for value in values]
    return np.array([*(label_keys(labels) if keyed else labels), ""], dtype=object)[codes]


def _wanted(trips: Trips, step: Convert, factors: pd.DataFrame) -> pd.DataFrame:
    """Each row's species and season."""
    table, known = trips.table, factors["species"].unique()
    species: object = _texts(table.column(step.species)) if step.species else trips.target
    if species is None:
        if len(known) > 1:
            raise SpecError("the factors are by species. Give the `species` column, or a `target`.")
        species = known[0] if len(known) else EVERY
    elif not step.species and trips.catches:
        catches, at = trips.catches, trips.catches.locate(str(species))[0]
        species, members = catches.species[at], [catches.labels[i] for i in catches.members(at)]
        refuse_factors_by_label(catches.species[at], members, list(known))
    season = _texts(table.column(step.season), keyed=True) if step.season else ""
    return pd.DataFrame({"species": species, "season": season}, index=range(len(table)))


def _lookup(
    trips: Trips, step: Convert, factors: pd.DataFrame, wanted: pd.DataFrame, kind: str
) -> _Applied:
    n, width = len(trips.table), max(curve_errors(factors).shape[1], 1)
    applied = _Applied(np.full(n, np.nan), np.zeros((n, width)), np.full(n, -1))
    usable = factors[factors[f"{kind}_rho"].notna()]
    keys = label_keys(usable["species"]).to_numpy()
    for (species, season), rows in wanted.groupby(["species", "season"]).groups.items():
        of_species = usable[keys == label_keys([species])[0]]
        of_species = _for_season(
            of_species if len(of_species) else usable[keys == EVERY], season, step
        )
        if len(of_species):
            at = np.asarray(rows)
            rho, se = (
                of_species[f"{kind}_rho"].to_numpy(float),
                of_species[f"{kind}_se"].to_numpy(float),
            )
            multiplier = 1 / rho if step.to == "old" else rho
            errors = curve_errors(of_species).dropna(axis=1).to_numpy(float)
            if not errors.size:  # a published curve is taken to err as a whole
                errors = (se / rho)[:, None]
            if step.length:
                multiplier, errors = _by_length(
                    trips, step, at, of_species["length"], multiplier, errors
                )
            applied.multiplier[at] = multiplier
            applied.errors[at, : errors.shape[1]] = errors
            applied.factor[at] = of_species.index[0]
    return applied


def _for_season(table: pd.DataFrame, season: str, step: Convert) -> pd.DataFrame:
    seasonal = table["season"] != EVERY
    if seasonal.any() and not step.season and step.length and not seasonal.all():
        warn(
            f"{table['species'].iloc[0]} has a length curve for each season, but `convert` has no "
            "`season`, so the curve of all stations is used. Give the trips' column as `season`."
        )
    elif seasonal.any() and not step.season:
        raise SpecError(
            f"the factors of {table['species'].iloc[0]} are by season "
            f"({listing(table['group'].unique())}). Give the trips' column as `season`."
        )
    of_season = _of_group(table, season)
    several = of_season["group"].unique()
    if len(several) != 1 and step.length and step.season and 0 < seasonal.sum() < len(table):
        which = f"several curves ({listing(several)})" if len(several) else "no curve of its own"
        warn(
            f"{table['species'].iloc[0]} has {which} where `{step.season}` is "
            f"{season or 'missing'}, so the curve of all stations is used. Its groups are "
            f"{listing(table.loc[seasonal, 'group'].unique())}."
        )
        of_season = of_season[:0]
    elif len(several) > 1:
        raise SpecError(
            f"the season {season} could be any of {listing(several)}. Give `season` a column that "
            "has those names, which `derive` can make with `concat`."
        )
    table = of_season if len(of_season) else table[~seasonal]
    if table["length"].duplicated().any():
        raise DataError(f"The factors list {table['species'].iloc[0]} twice. Keep one of the rows.")
    return table


def _of_group(table: pd.DataFrame, season: str) -> pd.DataFrame:
    """`spring` means `survey/spring` before it means a group of the first grouping."""
    nested = (table["season"] == season) & (table["group"] != season)
    return table[nested if nested.any() else table["group"] == season]


def _by_length(
    trips: Trips, step: Convert, rows: Ints, at: pd.Series, multiplier: Floats, errors: Floats
) -> tuple[Floats, Floats]:
    """Interpolated between the lengths of the table, and level beyond its ends."""
    order = np.argsort(at.to_numpy())
    grid, log_multiplier = at.to_numpy(float)[order], np.log(multiplier[order])
    row, length, amount = _measured(trips, step, rows)
    if beyond := int(((length < grid[0]) | (length > grid[-1])).sum()):
        warn(
            f"{beyond:,} lengths lie outside the factors' {grid[0]:g} to {grid[-1]:g}; the "
            "nearest is used."
        )
    converted = amount * np.exp(np.interp(length, grid, log_multiplier))
    total = sum_by(row, converted, len(rows))
    parts = [
        sum_by(row, converted * np.interp(length, grid, column), len(rows))
        for column in errors[order].T
    ]
    return ratio(total, sum_by(row, amount, len(rows))), ratio(parts, total).T


def _measured(trips: Trips, step: Convert, rows: Ints) -> tuple[Ints, Floats, Floats]:
    """The row, length and amount of everything measured: in the rows, or else in `catches`."""
    assert step.length is not None
    if trips.table.find(step.length) or not (trips.catches and trips.catches.fish):
        length = trips.table.measurements(step.length)[rows]
        known = np.flatnonzero(~np.isnan(length))
        return known, length[known], np.ones(len(known))
    if step.weight or step.species:
        raise SpecError("lengths in `catches` convert the `count` of the `target` only.")
    catches, target = trips.needs_catches("convert")
    fish = trips.catches.fish
    row = pd.Index(trips.positions[rows]).get_indexer(fish.trip)
    of_target = (
        fish.rows_of(*catches.locate(target)) & (row >= 0) & ~np.isnan(fish.length + fish.amount)
    )
    return row[of_target], fish.length[of_target], fish.amount[of_target]


def _report_unmatched(
    table: Table, step: Convert, column: str, lacking: Mask, wanted: pd.DataFrame
) -> None:
    if not lacking.any():
        return
    pairs = wanted[lacking].drop_duplicates().sort_values(["species", "season"]).to_numpy()
    names = listing(
        (f"{species} ({season})" if season else species for species, season in pairs), 40
    )
    why = "no length or no factor" if step.length else "no calibration factor"
    problem = (
        f"{table.name}: `{column}` has {why} in {table.describe(lacking)}, of species {names}."
    )
    if step.unmatched == "error":
        raise DataError(
            f"{problem}\nAdd the factors, or pass those catches through with `unmatched: keep`."
        )
    warn(f"{problem} They are left as they are.")
