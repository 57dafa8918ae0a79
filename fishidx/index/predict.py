"""A part's mean on the scale of the catch, for years or for the cells of a grid."""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.fitting import PartFit, describe_aliasing
from fishidx.models.fit import Fit
from fishidx.models.formula import variables_of
from fishidx.models.latent.new_rows import LatentRows
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import Aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.posterior import Slopes, covariance_of
from fishidx.models.sample import Sample
from fishidx.models.special import hyp0f1


@dataclass(frozen=True)
class Prediction:
    """A mean for each cell: NaN where the part has no rows of the cell's level."""

    mean: Floats
    variance: Floats  # without the error of random effects and fields
    slope: Floats  # in the linear predictor
    bend: Floats  # the second derivative
    by_shape: Floats
    rows: LatentRows | None  # None where the part has no fit

    def without(self, cells: Mask) -> "Prediction":
        """With these cells at 0, for certain."""
        own = (self.mean, self.variance, self.slope, self.bend, self.by_shape)
        mean, variance, slope, bend, by_shape = (np.where(cells, 0.0, a.T).T for a in own)
        return Prediction(mean, variance, slope, bend, by_shape, self.rows)

    def slopes(self, weights: Floats) -> Slopes:
        """Of a weighted sum of the means."""
        return (
            self.rows.slopes(weights * self.slope, weights @ self.by_shape)
            if self.rows
            else Slopes()
        )

    def log_covariance(self) -> Floats:
        """Between the logs of the means. One that is 0 or unknown has none."""
        weights = np.diag(np.nan_to_num(ratio(1, self.mean)))
        return covariance_of([self.slopes(own) if own.any() else Slopes() for own in weights])


def reference_effort(data: IndexData, model: Model) -> Floats:
    """For each year, the effort at which a mean that is not in proportion to it is taken."""
    if model.effort_by_year:
        return np.nan_to_num(
            ratio(data.by_year(data.effort), data.by_year()), nan=data.effort.mean()
        )
    return np.full(len(data.years), model.settings.index.at_effort or data.recorded_effort.mean())


def predict(part: PartFit, cells: pd.DataFrame, effort: Floats, model: Model) -> Prediction:
    fit, n, latent = part.fit, len(cells), None
    mean, variance, slope, bend = np.full(n, np.nan), np.full(n, np.nan), np.zeros(n), np.zeros(n)
    by_shape = np.zeros((n, len(part.family.shape)))
    if fit:
        known, own = design_rows(fit.design, fit.aliasing, part, cells, model)
        rows = np.zeros((n, fit.design.width))
        rows[known] = own
        latent = LatentRows.of(
            fit, rows, cells if model.grid or model.at is not None else _no_columns(n)
        )
        mean, variance, slope, bend, by_shape = _back_transform(
            fit, part.name, latent, effort, model
        )
        mean[~known], variance[~known] = np.nan, np.nan
    for limit in reversed(part.limits):  # the first to be set aside has the last word
        at = limit.rows(cells)
        mean[at] = limit.response / (1.0 if part.name == "presence" else effort[at])
        variance[at], by_shape[at], slope[at], bend[at] = 0.0, 0.0, 0.0, 0.0
    return Prediction(mean, variance, slope, bend, by_shape, latent)


@functools.lru_cache(64)
def _no_columns(n: int) -> pd.DataFrame:
    return pd.DataFrame(index=range(n))


def _given(sample: Sample, part: PartFit, cells: pd.DataFrame) -> tuple[Mask, dict[str, Floats]]:
    given: dict[str, Floats] = {}
    known, names = np.ones(len(cells), dtype=bool), set(cells.columns.tolist())
    for variable in variables_of(part.asked.fixed):
        if not sample.is_factor(variable):
            given |= {name: cells[name].to_numpy() for name in variable.columns if name in names}
        elif variable.name in names:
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
    fit: Fit, part: str, rows: LatentRows, effort: Floats, model: Model
) -> list[Floats]:
    """The mean, its variance, its first two slopes in the predictor, and those in the shape."""
    family, z = fit.family, rows.predictor()
    by_shape = np.zeros((len(z), len(family.shape)))
    if family.name == "normal" and not model.place:
        s2, correction = fit.estimates.dispersion, model.settings.index.bias_correction
        mean, variance = lognormal_mean(z, rows.variances(), s2, fit.df_residual, correction)
        return [mean, variance, mean.copy(), mean.copy(), by_shape]
    if family.name == "normal" or model.family.poisson_link:
        half = fit.estimates.dispersion / 2 * (family.name == "normal")
        mean = np.exp(z + half)
        return [
            mean,
            mean**2 * rows.variances(),
            mean.copy(),
            mean.copy(),
            by_shape + half * mean[:, None],
        ]
    # A truncated mean and a probability are not in proportion to effort. So they are taken at
    # a real effort, and the index then does not depend on the unit that effort is given in.
    eta = z + np.log(effort) if part != "presence" or model.settings.presence_offset else z
    per = np.ones(len(z)) if part == "presence" else effort
    slope, by_shape = family.mean_slope(eta) / per, family.mean_by_shape(eta) / per[:, None]
    bend = (family.mean_slope(eta + 1e-4) - family.mean_slope(eta - 1e-4)) / 2e-4 / per
    variance = fit.variances(slope[:, None] * rows.design, by_shape)
    return [family.mean(eta) / per, variance, slope, bend, by_shape]


def lognormal_mean(
    z: Floats, v: Floats, s2: float, m: float, correction: str
) -> tuple[Floats, Floats]:
    """The mean of a lognormal and its variance; `lo` is the estimator of Lo et al. (1992)."""
    if correction != "lo":
        mean = np.exp(z + (s2 / 2 if correction == "half-variance" else 0))
        return mean, mean**2 * v
    g1, g2 = hyp0f1(m / 2, np.array([m * (s2 - v) / 4, m * (s2 - 2 * v) / 2]))
    valid = (g1 > 0) & (g1**2 > g2)  # which fails only when v dwarfs s2 on very few rows
    return np.where(valid, np.exp(z) * g1, np.nan), np.where(
        valid, np.exp(2 * z) * (g1**2 - g2), np.nan
    )
