"""The tables `smooths` and `smooth_curves`, and the warnings about smooths."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base import syntax
from fishidx.base.arrays import Ints, combine, quadratic_forms, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.index.results.vessels import support
from fishidx.models.fit import FittedPredictor, FittedSmooth
from fishidx.models.inference import curve_test
from fishidx.models.special import chi_square_p

_STEPS = {1: 100, 2: 30}  # along each covariate of a curve, and of a surface
_NEARLY_ALL = 0.75  # of a smooth's columns
_LEVEL = 0.001


def smooth_tables(data: IndexData, model: IndexModel, fitted: IndexFit) -> dict[str, pd.DataFrame]:
    rows, curves = [], []
    for name, part in fitted.parts.items():
        if (fit := part.predictor) is None:
            continue
        for curve in fit.curves:
            labels = {"part": name, "term": curve.term.name, "level": curve.level or None}
            rows.append(labels | _summary(fit, curve, name))
            values = _values(part, fit, curve, data, model.settings.index.z)
            curves.append(values.assign(**labels)[[*labels, *values]])
    if not rows:
        return {}
    return {"smooths": pd.DataFrame(rows), "smooth_curves": pd.concat(curves, ignore_index=True)}


def _rows_of(fit: FittedPredictor, curve: FittedSmooth) -> Ints:
    if not curve.level:
        return np.arange(len(fit.sample))
    factor = fit.sample.factor(curve.term.variables[1])
    return np.flatnonzero(factor.codes == factor.levels.index(curve.level))


def _summary(fit: FittedPredictor, curve: FittedSmooth, part: str) -> dict[str, object]:
    df, statistic = curve_test(fit, curve)
    p = chi_square_p(statistic, df)
    if fit.estimates_dispersion:
        p = special.fdtrc(df, fit.df_residual, statistic / df)
    most, lines = len(curve.columns), np.sum(~fit.design.penalised[curve.columns])
    status = "straight" if curve.edf < lines + 0.01 else "ok"
    if curve.edf > _NEARLY_ALL * most and _leaves_a_pattern(fit, curve):
        status = "k_too_small"
        where = f" for {curve.level}" if curve.level else ""
        warn(
            f"`{curve.term.name}`{where} in the {part} part uses {curve.edf:.1f} of its {most} "
            "degrees of freedom, and leaves a pattern in the residuals, so `k` looks too small. "
            "Double it, and see whether the index moves."
        )
    columns = {"edf": curve.edf, "max_df": most, "df": df, "chi_square": statistic}
    return columns | {"p": float(p), "status": status}


def _leaves_a_pattern(fit: FittedPredictor, curve: FittedSmooth) -> bool:
    """Whether the scores cluster, in classes of the covariates that are finer than the basis."""
    rows, coding = _rows_of(fit, curve), fit.sample.smooth(curve.term.variables[0])
    points, likelihood = coding.points[coding.codes[rows]], fit.fit.likelihood
    scores = likelihood.family.derivatives(likelihood.model.observations.y, fit.fit.eta).score
    score, acts = np.atleast_2d(scores)[fit.k], fit.layout.predictor.rows
    score = (score if acts is None else score[acts])[rows]
    each = round((4 * len(curve.columns)) ** (1 / points.shape[1]))
    edges = np.quantile(points, np.arange(1, each) / each, axis=0)
    classes = [np.searchsorted(*pair) for pair in zip(edges.T, points.T, strict=True)]
    codes, size = combine([(along, each) for along in classes], len(rows))
    statistic = np.nansum(ratio(sum_by(codes, score, size) ** 2, sum_by(codes, score**2, size)))
    return bool(chi_square_p(statistic, size - curve.edf) < _LEVEL)


def _values(
    part: PartFit, fit: FittedPredictor, curve: FittedSmooth, data: IndexData, z: float
) -> pd.DataFrame:
    """On the link scale, at evenly spaced points, each with the trips that lie nearest to it."""
    variable, rows = curve.term.variables[0], _rows_of(fit, curve)
    coding = fit.sample.smooth(variable)
    seen = coding.points[coding.codes[rows]]
    low, span, steps = seen.min(axis=0), np.ptp(seen, axis=0), _STEPS[seen.shape[1]]
    lattice = np.indices([steps] * len(low)).reshape(len(low), -1).T
    points = low + lattice * span / (steps - 1)
    nearest = np.round((seen - low) / np.where(span > 0, span, 1) * (steps - 1)).astype(np.intp)
    vessels = None if data.vessels is None else data.vessels[part.rows][rows]
    basis = coding.basis(points)
    effect = basis @ fit.beta[curve.columns]
    se = np.sqrt(quadratic_forms(basis, fit.covariance[np.ix_(curve.columns, curve.columns)]))
    names = [*map(syntax.show, variable.covariates), None]
    table = {"x_name": names[0], "y_name": names[1], "x": points[:, 0]}
    table |= {"y": points[:, 1] if len(low) > 1 else np.nan, "effect": effect, "se": se}
    table |= {"lower": effect - z * se, "upper": effect + z * se}
    at = np.ravel_multi_index(tuple(nearest.T), [steps] * len(low))
    # A surface is judged in blocks of 3 by 3 points, since few trips lie nearest to any one.
    block = (lattice // 3) @ [steps, 1] if len(low) > 1 else lattice[:, 0]
    near = support(block[at], vessels, block)
    table["n"] = np.bincount(at, minlength=len(points))
    return pd.DataFrame(table | {"n_near": near["n"], "n_vessels": near["n_vessels"]})
