"""The `convert` step: one vessel's catches in the other's units."""

import functools
import itertools
import typing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import codes_of, find_labels, label_keys, label_of
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, name_key, suggest, ticked
from fishidx.prepare.trips import Conversion, Trips
from fishidx.spec.settings.steps import Convert, FactorColumn
from fishidx.tables.read import read_table
from fishidx.tables.runs.stored import find_run, open_run
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

EVERY = "all"
FactorColumns = list[tuple[Table, str]]
_COLUMNS = typing.get_args(FactorColumn)
_OTHER_NAMES = {"group": "season", "count_rho": "rho", "count_se": "se"}


@dataclass(frozen=True)
class _Applied:
    """For each row: its catch's multiplier (NaN for no factor), and the errors of its log."""

    multiplier: Floats
    errors: Floats
    factor: Ints


def convert(trips: Trips, step: Convert) -> Trips:
    factors, includes_effort, columns = _read_factors(step)
    trips = replace(trips, factor_columns=(*trips.factor_columns, *columns))
    if step.season and (factors["season"] == EVERY).all():
        note("`season` of `convert` does not apply, since no factor is by season.")
    rows = _rows_to_convert(trips.table, step)
    required = _species_and_seasons(trips, step, factors)
    for column, kind in ((step.count, "count"), (step.weight, "biomass")):
        if column is None:
            continue
        catch = trips.table.measurements(column)
        applied = _lookup(trips, step, factors, required[rows], "count" if step.length else kind)
        # An empty tow has no lengths and needs none, but it is still one of the factor's tows.
        applied.multiplier[(catch == 0) & (applied.factor >= 0) & np.isnan(applied.multiplier)] = 1
        lacking = rows & (catch > 0) & np.isnan(applied.multiplier)
        _report_unmatched(trips.table, step, column, lacking, required)
        done = rows & ~np.isnan(applied.multiplier)
        multiplier = np.where(done, applied.multiplier, 1.0)
        rounded = step.round and kind == "count"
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


def _species_and_seasons(trips: Trips, step: Convert, factors: pd.DataFrame) -> pd.DataFrame:
    """Which factor each row requires."""
    table, known = trips.table, factors["species"].unique()
    species: object = _texts(table.column(step.species)) if step.species else trips.target
    if species is None:
        if len(known) > 1:
            raise SpecError("the factors are by species. Give the `species` column, or a `target`.")
        species = known[0] if len(known) else EVERY
    elif not step.species and trips.catches:
        catches, at = trips.catches, trips.catches.locate(str(species))[0]
        species, members = catches.species[at], [catches.labels[i] for i in catches.members(at)]
        _refuse_factors_by_label(catches.species[at], members, list(known))
    season = _texts(table.column(step.season), keyed=True) if step.season else ""
    return pd.DataFrame({"species": species, "season": season}, index=range(len(table)))


def _lookup(
    trips: Trips, step: Convert, factors: pd.DataFrame, required: pd.DataFrame, kind: str
) -> _Applied:
    n, width = len(trips.table), max(_curve_errors(factors).shape[1], 1)
    applied = _Applied(np.full(n, np.nan), np.zeros((n, width)), np.full(n, -1))
    usable = factors[factors[f"{kind}_rho"].notna()]
    keys = label_keys(usable["species"]).to_numpy()
    for (species, season), rows in required.groupby(["species", "season"]).groups.items():
        of_species = usable[keys == label_keys([species])[0]]
        of_species = of_species if len(of_species) else usable[keys == EVERY]
        if not len(chosen := _for_season(of_species, season, step)):
            continue
        at = np.asarray(rows)
        rho, se = chosen[f"{kind}_rho"].to_numpy(float), chosen[f"{kind}_se"].to_numpy(float)
        multiplier = 1 / rho if step.to == "old" else rho
        errors = _curve_errors(chosen).dropna(axis=1).to_numpy(float)
        if not errors.size:  # the errors of a published curve are taken to be fully correlated
            errors = (se / rho)[:, None]
        if step.length:
            multiplier, errors = _by_length(trips, step, at, chosen["length"], multiplier, errors)
        applied.multiplier[at] = multiplier
        applied.errors[at, : errors.shape[1]] = errors
        applied.factor[at] = chosen.index[0]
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
    at_lengths = (np.interp(length, grid, column) for column in errors[order].T)
    parts = [sum_by(row, converted * error, len(rows)) for error in at_lengths]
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
    is_known = (row >= 0) & ~np.isnan(fish.length + fish.amount)
    of_target = fish.rows_of(*catches.locate(target)) & is_known
    return row[of_target], fish.length[of_target], fish.amount[of_target]


def _report_unmatched(
    table: Table, step: Convert, column: str, lacking: Mask, required: pd.DataFrame
) -> None:
    if not lacking.any():
        return
    pairs = required[lacking].drop_duplicates().sort_values(["species", "season"]).to_numpy()
    names = (f"{species} ({season})" if season else species for species, season in pairs)
    why = "no length or no factor" if step.length else "no calibration factor"
    where = f"in {table.describe(lacking)}, of species {listing(names, 40)}"
    problem = f"{table.name}: `{column}` has {why} {where}."
    if step.unmatched == "error":
        remedy = "Add the factors, or pass those catches through with `unmatched: keep`."
        raise DataError(f"{problem}\n{remedy}")
    warn(f"{problem} They are left as they are.")


def _read_factors(step: Convert) -> tuple[pd.DataFrame, bool | None, FactorColumns]:
    """A row per species, group and length; whether they include effort; and where they stood.

    `season` is the last part of the `group`. The columns of `_curve_errors` are numbered.
    """
    run = find_run(Path(step.factors.path[0]), "calibrate") if step.factors.path else None
    factors, columns = (_from_run(run, step), []) if run else _from_table(step)
    factors = factors.reindex(columns=[*_COLUMNS, "includes_effort", *_curve_errors(factors)])
    factors["species"] = [EVERY if pd.isna(name) else label_of(name) for name in factors["species"]]
    groups = [EVERY if pd.isna(g) else label_of(g) for g in factors["group"]]
    for name, labels in (("group", groups), ("season", [g.rpartition("/")[2] for g in groups])):
        factors[name] = [EVERY if key == "both" else key for key in label_keys(labels)]
    recorded = factors.pop("includes_effort").dropna()
    stated = bool(recorded.any()) if len(recorded) else None
    includes_effort = stated if step.includes_effort is None else step.includes_effort
    return factors.reset_index(drop=True), includes_effort, columns


def _curve_errors(factors: pd.DataFrame) -> pd.DataFrame:
    """A column for each independent component of the error of a curve's log, where known."""
    return factors[[name for name in factors if not isinstance(name, str)]]


def _from_run(folder: Path, step: Convert) -> pd.DataFrame:
    tables = open_run(folder, "calibrate").tables
    if step.columns:
        warn("`columns` of `convert` does not apply to the folder of a `calibrate` run. Remove it.")
    if not step.length:
        return tables["factors"]
    if "by_length" not in tables:
        raise SpecError(f"{folder} has no factors by length. Calibrate with `length`.")
    curves = tables["by_length"].rename(columns={"rho": "count_rho", "se": "count_se"})
    if (errors := tables.get("length_errors")) is not None:
        keys = ["species", "group", "length"]
        curves = curves.join(errors.pivot(index=keys, columns="component", values="error"), on=keys)
    includes_effort = tables["factors"]["includes_effort"].any()
    return curves[curves["status"] == "ok"].assign(includes_effort=includes_effort)


def _from_table(step: Convert) -> tuple[pd.DataFrame, FactorColumns]:
    for path in map(Path, step.factors.path):
        if not (path.suffix or path.is_file() or any(path.rglob("*.parquet"))):
            raise SpecError(f"{path} holds no factors. Run `fishidx calibrate` first.")
    names = [*_COLUMNS, *_OTHER_NAMES.values(), *step.columns.values(), "includes_effort"]
    table = read_table(step.factors, RequiredColumns(names))
    factors, columns = {}, []
    for column in _COLUMNS:
        given = step.columns.get(column)
        name = table.resolve(given) if given else table.find(column)
        if name := name or table.find(_OTHER_NAMES.get(column, column)):
            factors[column] = _factor_column(table, name, column)
            columns += [(table, name)] if column.endswith("rho") else []
    uses = {"count_rho": step.count, "biomass_rho": step.weight and not step.length}
    for needed, used in uses.items():
        if used and needed not in factors:
            raise SpecError(f"{table.name} has no `{needed}`. Name it: columns: {{{needed}: ...}}.")
    if ("length" in factors) != bool(step.length):
        problem = f"`length` goes with a column of lengths in {table.name}"
        raise SpecError(f"{problem}: give both or neither.")
    if table.find("includes_effort"):
        factors["includes_effort"] = table.numbers("includes_effort")
    return pd.DataFrame(factors), columns


def _factor_column(table: Table, name: str, role: str) -> object:
    if role in ("species", "group"):
        codes, labels = codes_of(table.column(name))
        return np.array([*labels, None], dtype=object)[codes]
    values = table.numbers(name)
    bad = np.isinf(values) | ((values <= 0) if role.endswith("rho") else (values < 0))
    rule = ". A factor must be above 0, and its standard error must not be below 0."
    table.refuse(bad, f"`{name}` is out of range", rule)
    return values


def _refuse_factors_by_label(name: str, members: list[str], with_factors: list[str]) -> None:
    """A complex is converted as a whole, so by a factor that was estimated for the whole."""
    others = [member for member in members if find_labels([member], [name])[0] < 0]
    has_factor = len(others) == len(members) and find_labels([name], with_factors)[0] >= 0
    apart = list(itertools.compress(others, find_labels(others, with_factors) >= 0))
    if apart and not has_factor:
        raise SpecError(
            f"the factors are for {ticked(apart)}, and the target `{name}` is a complex, whose "
            "catch is converted as one. Give a factor under its name, in place of its labels'."
        )
