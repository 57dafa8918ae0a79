"""The table `ls_means`: each factor's least-squares means, as SAS's LSMEANS prints them."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.index.classes import MOST_LEVELS
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.index.parts.predict import design_rows
from fishidx.models.families.family import bounded_exp
from fishidx.models.inference import denominator_df, t_tests
from fishidx.models.variables import Term
from fishidx.models.variance_errors import VarianceErrors

_MEANS = {"mean": "estimate", "mean_lower": "lower", "mean_upper": "upper"}


def ls_means(
    part: PartFit, data: IndexData, model: IndexModel, satterthwaite: VarianceErrors | None
) -> pd.DataFrame:
    """The means are at an effort of 1, with no bias correction."""
    fit, tables = part.predictor, []
    assert fit is not None
    for term, cells in _cells(part, data, model).items():
        rows, lacking = design_rows(part, fit.layout, cells, model)
        rows, levels = rows[~lacking], cells[term.name][~lacking].astype(str).to_numpy()
        is_estimable = fit.aliasing.estimable(rows)
        estimate, variance = np.where(is_estimable, [rows @ fit.beta, fit.variances(rows)], np.nan)
        df = np.full(len(rows), denominator_df(fit, term))
        tests = t_tests(
            estimate, np.sqrt(variance), satterthwaite.df(rows) if satterthwaite else df
        )
        means = {name: _mean(part, tests[column]) for name, column in _MEANS.items()}
        status = np.where(is_estimable, "ok", "not_estimable")
        columns = {"term": term.name, "level": levels, **tests, **means, "status": status}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()


def _mean(part: PartFit, linked: Floats) -> Floats:
    return part.family.mean([linked]) if part.name == "presence" else bounded_exp(linked)


def _cells(part: PartFit, data: IndexData, model: IndexModel) -> dict[Term, pd.DataFrame]:
    sample, cells = part.used.sample, {}
    for term in (t for t in part.formula.fixed if len(t) == 1 and sample.is_factor(t.variables[0])):
        if term == data.year_term:
            cells[term] = model.year_cells(data)
        elif len(levels := sample.factor(term.variables[0]).levels) <= MOST_LEVELS:
            cells[term] = pd.DataFrame({term.name: pd.Categorical(levels, levels)})
    return cells
