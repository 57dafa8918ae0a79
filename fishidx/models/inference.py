"""Coefficient tables and Type III tests."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from fishidx.base.arrays import Floats, ratio
from fishidx.models.fit import FittedPredictor, FittedSmooth
from fishidx.models.matrices.blocks import dense
from fishidx.models.matrices.design import Axis, CovariateAxis, FactorAxis, TermLayout
from fishidx.models.special import chi_square_p, two_sided_t
from fishidx.models.variables import Term
from fishidx.models.variance_errors import VarianceErrors


def denominator_df(fit: FittedPredictor, term: Term) -> int:
    """By containment, as in SAS: a term inside a random term is tested against that term's levels.

    Each random term has as many degrees of freedom as it adds to the rank of the fixed effects.
    """
    names = [fit.design.names[column][0] for column in fit.aliasing.kept]
    random = [t for t in fit.formula.random if t.kind.is_predicted]
    spans = [t.groups.cross(effect) for t in random for effect in t.effects]
    sizes = [fit.sample.n_groups(t.groups) for t in random for _ in t.effects]
    shares = [
        size - sum(map(span.contains, names)) for span, size in zip(spans, sizes, strict=True)
    ]
    around = [df for span, df in zip(spans, shares, strict=True) if span.contains(term)]
    return max(min(around) if around else round(fit.df_residual) - sum(shares), 1)


def coefficient_table(
    fit: FittedPredictor, satterthwaite: VarianceErrors | None = None
) -> pd.DataFrame:
    """In the covariates' own units, each level against its factor's reference."""
    change = fit.design.to_raw_units()
    estimate = change @ fit.beta
    se = np.sqrt(np.maximum((change * (change @ fit.covariance)).sum(axis=1), 0))
    aliased = np.isin(np.arange(fit.design.width), fit.aliasing.dropped)
    estimate, se = np.where(aliased, np.nan, estimate), np.where(aliased, np.nan, se)
    dfs = {term: denominator_df(fit, term) for term in fit.design.terms}
    df = np.array([dfs[term] for term, _ in fit.design.names])
    df = satterthwaite.df(dense(change)) if satterthwaite else df
    table = pd.DataFrame(
        {
            "term": [term.name for term, _ in fit.design.names],
            "level": [":".join(filter(None, levels)) or None for _, levels in fit.design.names],
            **t_tests(estimate, se, df),
            "status": np.where(aliased, "aliased", "ok"),
        },
        copy=False,
    )
    # A smooth's own coefficients mean nothing apart from its basis.
    shown = [not term.smooth for term, _ in fit.design.names]
    return table if all(shown) else table[shown].reset_index(drop=True)


def t_tests(estimate: Floats, se: Floats, df: Floats) -> dict[str, Any]:
    """The columns of a table, with 95% confidence intervals."""
    t, margin = ratio(estimate, se), special.stdtrit(df, 0.975) * se
    columns = {
        "estimate": estimate,
        "se": se,
        "df": df if df.dtype == float else pd.array(df, "Int64"),
    }
    return columns | {
        "t": t,
        "p": two_sided_t(t, df),
        "lower": estimate - margin,
        "upper": estimate + margin,
    }


def type3_table(fit: FittedPredictor, satterthwaite: VarianceErrors | None = None) -> pd.DataFrame:
    """Wald tests. `p` is from F where a dispersion was estimated or the fit is a pseudo-likelihood,
    and else from chi-square."""
    layouts = fit.design.layouts[1:]
    tests = np.array([_wald(fit, layout) for layout in layouts]).reshape(-1, 2)
    df, chi_square = tests.T
    df_residual = np.array([denominator_df(fit, layout.term) for layout in layouts], dtype=int)
    if satterthwaite:
        df_residual = df_residual.astype(float)
        for i in (i for i, layout in enumerate(layouts) if df[i] and not layout.term.smooth):
            df_residual[i] = satterthwaite.joint_df(_testable(fit, layouts[i]))
    f = ratio(chi_square, df)
    p_chi_square, p_f = chi_square_p(chi_square, df), special.fdtrc(df, df_residual, f)
    return pd.DataFrame(
        {
            "term": [layout.term.name for layout in layouts],
            "df": df.astype(int),
            "df_residual": df_residual,
            "chi_square": chi_square,
            "f": f,
            "p_chi_square": p_chi_square,
            "p_f": p_f,
            "p": p_f if fit.estimates_dispersion or fit.fit.is_pseudo else p_chi_square,
            "status": np.where(df > 0, "ok", "aliased"),
        }
    )


def _wald(fit: FittedPredictor, layout: TermLayout) -> tuple[int, float]:
    if layout.term.smooth:
        tests = [curve_test(fit, curve) for curve in fit.curves if curve.term == layout.term]
        return sum(df for df, _ in tests), sum(statistic for _, statistic in tests)
    if not len(rows := _testable(fit, layout)):
        return 0, np.nan
    estimate = rows @ fit.beta
    return len(rows), float(estimate @ np.linalg.solve(rows @ fit.covariance @ rows.T, estimate))


def _testable(fit: FittedPredictor, layout: TermLayout) -> Floats:
    """The part of a term's hypothesis that can be estimated."""
    rows = _hypothesis(fit, layout)
    if len(rows) and not fit.aliasing.estimable(rows).all():
        left, values, _ = linalg.svd(rows @ fit.aliasing.null)
        return left[:, (values > 1e-6).sum() :].T @ rows
    return rows


def curve_test(fit: FittedPredictor, curve: FittedSmooth) -> tuple[int, float]:
    """Wald's test of a curve's values, in as many directions as the data decide (Wood 2013)."""
    layout = next(layout for layout in fit.design.layouts if layout.term == curve.term)
    coding = fit.sample.smooth(curve.term.variables[0])
    rows = np.ones(len(fit.sample), dtype=bool)
    if curve.level:
        factor = fit.sample.factor(layout.term.variables[1])
        rows = factor.codes == factor.levels.index(curve.level)
    counts = np.bincount(coding.codes[rows], minlength=coding.size)
    sizes, turn = linalg.eigh(coding.columns.T * counts @ coding.columns)
    root = (turn * np.sqrt(np.maximum(sizes, 0))).T
    covariance = fit.covariance[np.ix_(curve.columns, curve.columns)]
    variances, directions = linalg.eigh(root @ covariance @ root.T)
    df = min(max(math.ceil(curve.test_df - 0.05), 1), len(variances))
    kept = (np.arange(len(variances)) >= len(variances) - df) & (variances > 1e-12 * variances[-1])
    values = directions[:, kept].T @ root @ fit.beta[curve.columns]
    return df, float(np.sum(values**2 / variances[kept]))


def _hypothesis(fit: FittedPredictor, tested: TermLayout) -> Floats:
    """The term's effects, averaged equally over whatever it interacts with."""
    rows = np.zeros((tested.width, fit.design.width))
    axes = {axis.variable: axis for axis in tested.axes}
    for layout in fit.design.layouts:
        if (
            layout.term.contains(tested.term)
            and layout.width
            and tested.width
            and not layout.term.smooth
        ):
            pieces = [_piece(axis, axes.get(axis.variable)) for axis in layout.axes]
            order = [axis.variable for axis in layout.axes if axis.variable in axes]
            shape = [len(axes[variable].labels) for variable in order]
            block = functools.reduce(np.kron, pieces).reshape(*shape, layout.width)
            block = block.transpose([*map(order.index, axes), len(order)])
            rows[:, layout.columns] = block.reshape(tested.width, layout.width)
    return rows


def _piece(axis: Axis, tested: Axis | None) -> Floats:
    """One variable's share of a hypothesis: its contrasts if it is tested, else its mean."""
    if isinstance(axis, CovariateAxis):
        return np.eye(len(axis.labels)) if tested else axis.standardized(axis.coding.centre[None])
    assert isinstance(axis, FactorAxis)
    levels = axis.rows(np.arange(axis.coding.size))
    if tested is None:
        return levels.mean(axis=0, keepdims=True)
    reference = getattr(tested, "reference", None)
    return levels if reference is None else np.delete(levels - levels[reference], reference, 0)
