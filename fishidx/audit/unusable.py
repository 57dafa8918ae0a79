"""Values that no fit can use, because they are impossible or missing, with their lines."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.audit.findings import Dated, Finding
from fishidx.audit.log import record
from fishidx.audit.values.slopes import numbers_as_labels
from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, is_numeric, label_of, level_values
from fishidx.base.messages import warn
from fishidx.base.text import listing, plural, ticked
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.families import FAMILIES
from fishidx.models.matrices.smooths.coding import points_of
from fishidx.models.variables import variables_of
from fishidx.tables.formats.layout import TOTAL
from fishidx.tables.numbers import numbers_in
from fishidx.tables.table import Table

_FEW_ZEROS = 0.05
_MOST_LOST = 0.2  # of a year's trips, before a finding


def check_amounts(table: Table, data: IndexData, catch: str, effort: str | None) -> None:
    if effort:
        bad = (data.effort <= 0) | np.isinf(data.effort)
        rest = f", so they have no catch rate.\n{_correct(effort, '>', data.effort[bad])}"
        table.refuse(bad, f"`{effort}` is {_values(data.effort, bad)}", rest)
        table.measurements(effort)
    bad = (data.catch < 0) | np.isinf(data.catch)
    rest = f".\n{_correct(catch, '>=', data.catch[bad])}"
    table.refuse(bad, f"`{catch}` is {_values(data.catch, bad)}", rest)


def check_values(
    table: Table, data: IndexData, catch: str, classed: set[str], model: IndexModel
) -> None:
    """`classed` are the columns that the spec says are factors."""
    _check_years(table, data)
    if strata := model.settings.strata:
        _check_strata(table, data, table.resolve(strata.column), table.resolve(strata.area))
    else:
        _check_family(table, data, catch, model.settings.family)
        _check_covariates(table, data, classed, model)


def _values(values: Floats, rows: Mask) -> str:
    return listing(map(label_of, np.unique(values[rows]).tolist()), 3)


def _correct(name: str, relation: str, values: Floats) -> str:
    if np.isposinf(values).any():
        return "Correct them, or leave them out with `keep` under `prepare`."
    test = f"{name} {relation} 0" if name.isidentifier() else f'"`{name}` {relation} 0"'
    remedy = f"Correct them, or leave them out with `- keep: {test}` under `prepare`."
    if (values < 0).any():
        remedy += " If that is a code for missing, declare it under the table's `missing`."
    return remedy


def _check_years(table: Table, data: IndexData) -> None:
    """A stray label among years would become a year of its own."""
    years = np.array(data.years)
    numbers = numbers_in(years)
    stray = np.array([bool(TOTAL.fullmatch(year)) for year in years])
    if np.mean(numbers > 1800) >= 0.5:
        stray |= ~((numbers > 1800) & (numbers < 3000))
    _refuse_steps(table, data.year, years[stray])
    rest = ", which is not like the other years.\nCorrect them, or leave them out with `keep`."
    table.refuse(stray[data.year_codes], f"`{data.year}` is {ticked(years[stray], 3)}", rest)


def _refuse_steps(table: Table, name: str, labels: np.ndarray) -> None:
    """20031 for a quarter, 200301 for a month."""
    matches = [re.fullmatch(r"([12]\d{3})([1-9]|[0-5]\d)", label) for label in labels]
    if all(matches) and len({match[1] for match in matches if match}) < len(matches):
        base = 10 ** (len(labels[0]) - 4)
        raise DataError(
            f"{table.name}: `{name}` is {ticked(labels, 3)}, which look like steps within the "
            f"year, such as quarters.\nFor an index by year, `derive` the year as "
            f"`{name} // {base}` and the season as `{name} % {base}`. For one by step, name "
            "that season as `within_year` too."
        )


def _check_strata(table: Table, data: IndexData, stratum: str, area: str) -> None:
    areas = data.frame[area]
    is_positive = (np.isfinite(areas) & (areas > 0)).to_numpy()
    table.refuse(~is_positive, f"`{area}` is not above 0", ". Correct it.")
    usual = areas.groupby([data.year_codes, data.frame[stratum]], observed=True).transform("first")
    rest = ".\nGive each tow its stratum's area, for instance with a `join` step."
    table.refuse((areas != usual).to_numpy(), f"`{area}` differs within a stratum", rest)


def _check_family(table: Table, data: IndexData, catch: str, name: str) -> None:
    family, zeros = FAMILIES[name], data.catch == 0
    if not family.allows_zeros:
        rest = f", and `{name}` cannot fit zeros.\nUse `family: delta-{name}`, or `tweedie`."
        table.refuse(zeros, f"`{catch}` is 0", rest)
    if family.is_of_counts:
        rest = (
            f", and `{name}` is for counts.\nUse `family: delta-lognormal`, `delta-gamma` or "
            "`tweedie`."
        )
        fractional = np.abs(data.catch - np.round(data.catch)) > 1e-9
        table.refuse(fractional, f"`{catch}` is not a whole number", rest)


def advise_on_zeros(data: IndexData, family: str) -> None:
    zeros = int((data.catch == 0).sum())
    if family in FAMILIES and FAMILIES[family].has_presence and zeros < _FEW_ZEROS * len(data):
        others = f"`{FAMILIES[family].one_part_alternative}`"
        others = others if zeros or FAMILIES[family].is_of_counts else "`lognormal` or `gamma`"
        warn(
            f"{f'Only {zeros:,}' if zeros else 'None'} of {plural(len(data), 'trip')} have zero "
            f"catch, so the presence part has little to fit. Consider a one-part family: {others}."
        )


def _check_covariates(table: Table, data: IndexData, classed: set[str], model: IndexModel) -> None:
    random = variables_of(term for formula in model.formulas.values() for term in formula.groupings)
    for variable in variables_of(model.terms):
        name = variable.column
        if name and not is_numeric(data.frame[name]):
            if name not in classed and variable not in random:
                record(numbers_as_labels(table, name))
            continue
        bad = ~np.isfinite(points_of(variable, data.frame)).all(axis=1)
        rest = ".\nCorrect the values, or leave those trips out with `keep` under `prepare`."
        table.refuse(bad, f"`{variable.name}` is undefined or infinite", rest)


def missing_table(table: Table, gaps: pd.DataFrame, year: str) -> pd.DataFrame:
    """The missing values by column and year."""
    rows = []
    if gaps.to_numpy().any():
        codes, years = codes_of(table.factor(year))
        labels = np.array([*level_values(years), None], dtype=object)
        for name, counts in gaps.groupby(codes).sum().items():
            rows += [(name, labels[i], n) for i, n in counts.items() if n]
    column, years, n = np.array(rows, dtype=object).reshape(-1, 3).T
    texts = {"column": pd.Series(column, dtype=object), "year": pd.Series(years, dtype=object)}
    return pd.DataFrame(texts | {"n": n.astype(int)})


def thinned_years(rows: Dated, gaps: pd.DataFrame) -> Iterator[Finding]:
    """The finding goes by the column that costs those years the most trips."""
    lost = gaps.any(axis=1).to_numpy()
    share = ratio(rows.count(lost), rows.sizes)
    if (thinned := share > _MOST_LOST).any():
        lost = lost & rows.within(thinned)
        counts = gaps[lost].sum()
        years = [f"{rows.years[i]} ({share[i]:.0%})" for i in np.flatnonzero(thinned)]
        text = (
            f"missing values in {ticked(counts.index[counts > 0])} cost more than a fifth of the "
            f"trips in {listing(years, 30)}. Drop the term, or give missing values a level with "
            "`bin` or `recode`."
        )
        drawn = rows.evidence("% of trips with a missing value", 100 * share)
        finding = rows.in_years("missing-values", str(counts.idxmax()), thinned, text, drawn)
        yield replace(finding, n=int(lost.sum()))
