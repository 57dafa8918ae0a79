"""A part's mean on the scale of the catch, for years or for the cells of a grid."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import IndexData, Model
from fishidx.index.means.named_effects import NamedEffects, named_effects
from fishidx.index.parts.fitting import PartFit, describe_aliasing
from fishidx.models.fit import Fit
from fishidx.models.formula import variables_of
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import Aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.models.special import hyp0f1


@dataclass(frozen=True)
class Prediction:
    """A mean for each cell: NaN where the part has no rows of the cell's level."""

    mean: Floats
    variance: Floats  # without the random effects' own error
    gradient: Floats  # of each mean, with respect to the coefficients
    by_shape: Floats
    slope: Floats  # in the linear predictor
    effects: NamedEffects

    def without(self, cells: Mask) -> "Prediction":
        """With these cells at 0, for certain."""
        own = (self.mean, self.variance, self.gradient, self.by_shape, self.slope)
        mean, variance, gradient, by_shape, slope = (np.where(cells, 0.0, a.T).T for a in own)
        return Prediction(mean, variance, gradient, by_shape, slope, self.effects)

    def total_variance(self, fit: Fit | None, weights: Floats) -> float:
        """Of a weighted sum of the means."""
        if fit is None:
            return 0.0
        fixed = fit.variances((weights @ self.gradient)[None], (weights @ self.by_shape)[None])
        return float(fixed[0]) + self.effects.variance(weights * self.slope)


def year_cells(data: IndexData) -> pd.DataFrame:
    return pd.DataFrame({data.year: pd.Categorical(data.years, data.years)})


def reference_effort(data: IndexData, model: Model) -> Floats:
    """For each year, the effort at which a mean that is not in proportion to it is taken."""
    if model.effort_by_year:
        return data.by_year(data.effort) / data.by_year()
    return np.full(len(data.years), model.settings.index.at_effort or data.recorded_effort.mean())


def predict(part: PartFit, cells: pd.DataFrame, effort: Floats, model: Model) -> Prediction:
    fit, n = part.fit, len(cells)
    mean, variance, slope = np.full(n, np.nan), np.full(n, np.nan), np.zeros(n)
    gradient = np.zeros((n, fit.design.width if fit else 0))
    by_shape = np.zeros((n, len(part.family.shape)))
    effects = named_effects(part, cells if model.grid else cells[[]])
    if fit:
        known, rows = design_rows(fit.design, fit.aliasing, part, cells, model)
        z = rows @ fit.beta + effects.values[known]
        rows = effects.follow(rows, known)
        mean[known], variance[known], slope[known], by_shape[known] = _back_transform(
            fit, part.name, z, rows, effort[known], model
        )
        gradient[known] = slope[known, None] * rows
    for limit in reversed(part.limits):  # the first to be set aside has the last word
        at = limit.rows(cells)
        mean[at] = limit.response / (1.0 if part.name == "presence" else effort[at])
        variance[at], gradient[at], by_shape[at], slope[at] = 0.0, 0.0, 0.0, 0.0
    return Prediction(mean, variance, gradient, by_shape, slope, effects)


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
    fit: Fit, part: str, z: Floats, rows: Floats, effort: Floats, model: Model
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mean, its variance, and its slopes in the linear predictor and the shape."""
    family = fit.family
    if family.name == "normal":
        s2, correction = fit.estimates.dispersion, model.settings.index.bias_correction
        mean, variance = lognormal_mean(z, fit.variances(rows), s2, fit.df_residual, correction)
        return mean, variance, mean, family.mean_by_shape(z)
    # A truncated mean and a probability are not in proportion to effort. So they are taken at
    # a real effort, and the index then does not depend on the unit that effort is given in.
    eta = z + np.log(effort) if part != "presence" or model.settings.presence_offset else z
    per = np.ones(len(z)) if part == "presence" else effort
    slope, by_shape = family.mean_slope(eta) / per, family.mean_by_shape(eta) / per[:, None]
    return family.mean(eta) / per, fit.variances(slope[:, None] * rows, by_shape), slope, by_shape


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
