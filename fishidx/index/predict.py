"""A part's mean on the scale of the catch, for years or for the cells of a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.arrays import Floats, Mask
from fishidx.errors import DataError
from fishidx.index.data import IndexData, Model
from fishidx.index.parts import PartFit, describe_aliasing
from fishidx.labels import codes_of, find_labels
from fishidx.models.aliasing import Aliasing
from fishidx.models.design import Design
from fishidx.models.fit import Fit
from fishidx.models.formula import variables_of
from fishidx.models.margins import marginal_rows
from fishidx.models.sample import Sample
from fishidx.models.special import hyp0f1


@dataclass(frozen=True)
class Prediction:
    """NaN where the part has no rows of a cell's level."""

    mean: Floats
    variance: Floats
    gradient: Floats  # of each mean, with respect to the coefficients


def year_cells(data: IndexData) -> pd.DataFrame:
    return pd.DataFrame({data.year: pd.Categorical(data.years, data.years)})


def predict(part: PartFit, cells: pd.DataFrame, data: IndexData, model: Model) -> Prediction:
    fit, n = part.fit, len(cells)
    effort = model.settings.index.at_effort or float(data.effort.mean())
    mean, variance = np.full(n, np.nan), np.full(n, np.nan)
    gradient = np.zeros((n, fit.design.width if fit else 0))
    if fit:
        known, rows = design_rows(fit.design, fit.aliasing, part, cells, model)
        mean[known], variance[known], slope = _back_transform(fit, part.name, rows, effort, model)
        gradient[known] = slope[:, None] * rows
    for limit in reversed(part.limits):  # the first to be set aside has the last word
        if limit.column in cells:
            at = (cells[limit.column] == limit.level).to_numpy()
            mean[at] = limit.response / (1.0 if part.name == "presence" else effort)
            variance[at], gradient[at] = 0.0, 0.0
    return Prediction(mean, variance, gradient)


def _given(sample: Sample, part: PartFit, cells: pd.DataFrame) -> tuple[Mask, dict[str, Floats]]:
    given: dict[str, Floats] = {}
    known = np.ones(len(cells), dtype=bool)
    for variable in variables_of(part.asked.fixed):
        if not sample.is_factor(variable):
            given |= {name: cells[name].to_numpy() for name in variable.columns if name in cells}
        elif variable.name in cells:
            codes, labels = codes_of(cells[variable.name])
            given[variable.name] = find_labels(labels, sample.factor(variable).levels)[codes]
            known &= given[variable.name] >= 0
    return known, {name: values[known] for name, values in given.items()}


def design_rows(
    design: Design,
    aliasing: Aliasing,
    part: PartFit,
    cells: pd.DataFrame,
    model: Model,
    strict: bool = True,
) -> tuple[Mask, Floats]:
    """The cells that the part has levels for, and their rows; if `strict`, estimable ones."""
    known, given = _given(design.sample, part, cells)
    rows = marginal_rows(design, given, model.settings.index.margins.of(part.name) or "equal")
    if not np.isfinite(rows).all():
        raise DataError(
            f"A covariate of the {part.name} part is undefined at its mean, or in the grid. "
            "Make the transformation a column with `derive`."
        )
    if strict and (offending := aliasing.offending(rows).any(axis=0)).any():
        raise DataError(
            f"The year means of the {part.name} part cannot be estimated, because "
            + describe_aliasing(design, aliasing, offending)
        )
    return known, rows


def _back_transform(
    fit: Fit, part: str, rows: Floats, effort: float, model: Model
) -> tuple[Floats, Floats, Floats]:
    """The mean, its variance, and its slope in the linear predictor."""
    z, v = rows @ fit.beta, fit.variances(rows)
    if fit.family.name == "normal":
        s2, correction = fit.estimates.dispersion, model.settings.index.bias_correction
        mean, variance = lognormal_mean(z, v, s2, fit.df_residual, correction)
        return mean, variance, mean
    # A truncated mean and a probability are not in proportion to effort. So they are taken at
    # a real effort, and the index then does not depend on the unit that effort is given in.
    at = effort if fit.sample.offset is not None or part != "presence" else 1.0
    per = 1.0 if part == "presence" else at
    slope = fit.family.mean_slope(z + np.log(at)) / per
    return fit.family.mean(z + np.log(at)) / per, slope**2 * v, slope


def lognormal_mean(
    z: Floats, v: Floats, s2: float, m: int, correction: str
) -> tuple[Floats, Floats]:
    """The mean of a lognormal and its variance; `lo` is the estimator of Lo et al. (1992)."""
    if correction != "lo":
        mean = np.exp(z + (s2 / 2 if correction == "half-variance" else 0))
        return mean, mean**2 * v
    g1, g2 = hyp0f1(m / 2, m * (s2 - v) / 4), hyp0f1(m / 2, m * (s2 - 2 * v) / 2)
    valid = (g1 > 0) & (g1**2 > g2)  # which fails only when v dwarfs s2 on very few rows
    return np.where(valid, np.exp(z) * g1, np.nan), np.where(
        valid, np.exp(2 * z) * (g1**2 - g2), np.nan
    )
