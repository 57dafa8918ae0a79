"""Calibration factors to convert by, from a `calibrate` run or from a published table."""

import typing
from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, label_keys, label_of
from fishidx.base.messages import warn
from fishidx.spec.settings.steps import Convert, FactorColumn
from fishidx.tables.read import read_table
from fishidx.tables.runs.stored import find_run, open_run
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

EVERY = "all"
FactorColumns = list[tuple[Table, str]]
_COLUMNS = typing.get_args(FactorColumn)
_OTHER_NAMES = {"group": "season", "count_rho": "rho", "count_se": "se"}


def factor_run(step: Convert) -> Path | None:
    """The result folder that the step names, if it is one."""
    return find_run(Path(step.factors.path[0]), "calibrate") if step.factors.path else None


def read_factors(step: Convert) -> tuple[pd.DataFrame, bool | None, FactorColumns]:
    """A row per species, group and length; whether they include effort; and where they stood.

    `season` is the last part of the `group`. The columns of `curve_errors` are numbered.
    """
    run = factor_run(step)
    factors, columns = (_from_run(run, step), []) if run else _from_table(step)
    factors = factors.reindex(columns=[*_COLUMNS, "includes_effort", *curve_errors(factors)])
    factors["species"] = [EVERY if pd.isna(name) else label_of(name) for name in factors["species"]]
    groups = [EVERY if pd.isna(g) else label_of(g) for g in factors["group"]]
    for name, labels in (("group", groups), ("season", [g.rpartition("/")[2] for g in groups])):
        factors[name] = [EVERY if key == "both" else key for key in label_keys(labels)]
    recorded = factors.pop("includes_effort").dropna()
    stated = bool(recorded.any()) if len(recorded) else None
    includes_effort = stated if step.includes_effort is None else step.includes_effort
    return factors.reset_index(drop=True), includes_effort, columns


def curve_errors(factors: pd.DataFrame) -> pd.DataFrame:
    """A column for each independent way in which a length curve's log can err, where known."""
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
    return curves[curves["status"] == "ok"].assign(
        includes_effort=tables["factors"]["includes_effort"].any()
    )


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
    for needed, used in (
        ("count_rho", step.count),
        ("biomass_rho", step.weight and not step.length),
    ):
        if used and needed not in factors:
            raise SpecError(f"{table.name} has no `{needed}`. Name it: columns: {{{needed}: ...}}.")
    if ("length" in factors) != bool(step.length):
        raise SpecError(
            f"`length` goes with a column of lengths in {table.name}: give both or neither."
        )
    if table.find("includes_effort"):
        factors["includes_effort"] = table.numbers("includes_effort")
    return pd.DataFrame(factors), columns


def _factor_column(table: Table, name: str, role: str) -> object:
    if role in ("species", "group"):
        codes, labels = codes_of(table.column(name))
        return np.array([*labels, None], dtype=object)[codes]
    values = table.numbers(name)
    bad = np.isinf(values) | ((values <= 0) if role.endswith("rho") else (values < 0))
    table.refuse(
        bad, f"`{name}` is out of range", ". A factor is above 0, and its error is not below."
    )
    return values
