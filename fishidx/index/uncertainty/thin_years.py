"""`interval: likelihood`: confidence intervals for years with few positive trips, or no zeros.

In such a year nearly all the error is that of its own coefficients, whose likelihood is far from
normal. So each part's is taken as it is, under Jeffreys' prior. The rest of the error is normal.
A distribution is held as its quantiles at fixed normal scores.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base import messages
from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.base.text import listing
from fishidx.index.estimate import IndexFit, index_values
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.means.averaging import reference_effort
from fishidx.index.parts.part import Part, PartFit, by_likelihood
from fishidx.index.parts.predict import in_lots, new_rows
from fishidx.models.differences import Eta, take_rows
from fishidx.models.families.family import Family
from fishidx.models.model import Observations

THIN = 10  # positive trips
_SCORES = np.linspace(-5, 5, 101)
_WEIGHTS = special.softmax(-0.5 * _SCORES**2)
_NEARLY_NORMAL = 1000.0  # of information
_FARTHEST = 25.0  # that a coefficient is moved


def thin_years(data: IndexData, model: IndexModel) -> Mask:
    n, positive = data.by_year(), data.by_year(data.catch > 0)
    return (n > 0) & ((positive <= THIN) | ((positive == n) & ("presence" in model.formulas)))


def warn_of_thin_years(data: IndexData, model: IndexModel) -> None:
    thin = thin_years(data, model)
    if thin.any() and model.formulas and model.settings.index.interval != "likelihood":
        years = listing(np.array(data.years)[thin], 30)
        messages.warn(
            f"The confidence intervals may be too narrow in {years}, with at most {THIN} positive "
            f"trips{' or no zeros' * model.family.has_presence}. Set `interval: likelihood` under "
            "`index` for intervals that hold there."
        )


@dataclass(frozen=True)
class LogError:
    """Of the log of a true value over its estimate."""

    quantiles: Floats
    variance: float = 0.0  # what the delta method counts for it

    def __add__(self, other: "LogError") -> "LogError":
        narrow, wide = sorted((self.quantiles, other.quantiles), key=np.ptp)
        total = narrow + wide
        if np.ptp(narrow) > 1e-9:
            below = special.ndtr(np.interp(total[:, None] - narrow, wide, _SCORES)) @ _WEIGHTS
            total = np.interp(_SCORES, special.ndtri(below), total)
        return LogError(total, self.variance + other.variance)

    def with_variance(self, variance: float) -> "LogError":
        """The other sources are added to it, or it is shrunk to what it may have."""
        if variance < self.variance:
            return LogError(self.quantiles * (variance / self.variance) ** 0.5, variance)
        return self + _normal(variance - self.variance)

    def at(self, z: float) -> Floats:
        return np.exp(np.interp([-z, z], _SCORES, self.quantiles))


def _normal(variance: float) -> LogError:
    return LogError(_SCORES * variance**0.5, variance)


def _student(df: float, z: float) -> float:
    """By how much an estimated dispersion widens the interval."""
    return float(special.stdtrit(max(df, 1), special.ndtr(z)) / z)


@dataclass(frozen=True)
class LikelihoodIntervals:
    errors: list[LogError]  # of a year with no catch: against the mean of the others
    shared: float  # a variance that the delta method leaves out, and scaling removes
    at_least_analytic: bool  # a few trips, resampled, show less error than they have
    z: float

    @classmethod
    def of(cls, fitted: IndexFit, data: IndexData, model: IndexModel) -> "LikelihoodIntervals":
        parts = [_Part(part, fitted, data, model) for part in fitted.parts.values()]
        centre, last = _centre(fitted, data, model), parts[-1].part.predictor
        errors = [
            sum((part.error(year) for part in parts), LogError(np.full(len(_SCORES), shift)))
            for year, shift in enumerate(centre)
        ]
        shared = 0.0
        if last and model.bias_correction not in (None, "none"):  # the error of s2 / 2
            shared = last.dispersion**2 / (2 * last.df_residual)
        return cls(errors, shared, fitted.variance_rule == "bootstrap", model.settings.index.z)

    def around(self, values: Floats, variances: Floats, whole: bool = True) -> Floats:
        """The intervals' lower and upper bounds, given the variances of the logs."""
        bounds = np.full((2, len(values)), np.nan)
        typical = values[values > 0].mean() if (values > 0).any() else np.nan
        for year, (error, value) in enumerate(zip(self.errors, values, strict=True)):
            if value == 0:
                bounds[:, year] = 0, typical * error.at(self.z)[1]
            elif np.isfinite(value + variances[year]):
                variance = max(variances[year], error.variance * self.at_least_analytic)
                lower, upper = error.with_variance(variance + self.shared * whole).at(self.z)
                bounds[:, year] = value * min(lower, 1), value * max(upper, 1)
        return bounds

    def into(self, table: pd.DataFrame, variances: Floats) -> pd.DataFrame:
        """An index's table with these in place of all its intervals."""
        index = table["index"].to_numpy()
        unit = ratio(table["scaled"], index)[index > 0].mean() if (index > 0).any() else np.nan
        variances = np.fmax(variances, table["se_log"].to_numpy() ** 2)
        lower, upper = self.around(index, variances)
        bounds = {"lower": lower, "upper": upper}
        bounds |= {"scaled_lower": lower * unit, "scaled_upper": upper * unit}
        if "cv_calibration" in table:
            total = self.around(index, variances + table["cv_calibration"].to_numpy() ** 2)
            bounds |= {"lower_total": total[0], "upper_total": total[1]}
        if "scaled_cv" in table:
            about_mean = self.around(index * unit, table["scaled_cv"].to_numpy() ** 2, False)
            bounds |= {"canonical_lower": about_mean[0], "canonical_upper": about_mean[1]}
        return table.assign(**bounds)


def _centre(fitted: IndexFit, data: IndexData, model: IndexModel) -> Floats:
    """Lo's estimate is unbiased, and so lies below the middle of the interval."""
    if model.bias_correction != "lo":
        return np.zeros(len(data.years))
    middle = index_values(fitted.parts, data, model.with_index(bias_correction="half-variance"))
    return np.nan_to_num(np.log(ratio(middle, fitted.index)))


class _Part:
    """The log of one part's mean, as a year's coefficient moves."""

    def __init__(self, part: PartFit, fitted: IndexFit, data: IndexData, model: IndexModel) -> None:
        self.part, self.data, self.model, self.index = part, data, model, fitted.index
        self.means = fitted.columns["index" if part.name == "catch" else part.name]
        self.group = next(g for g in by_likelihood(fitted.parts) if any(p is part for p in g))
        self.effort = reference_effort(data, model)
        self.years = data.year_codes[part.rows]
        self.n = np.bincount(self.years, minlength=len(data.years)) * (self.index > 0)
        self.observed = part.predictor.observed if part.predictor else None
        self.family, self.overdispersion = part.family, part.fit.overdispersion if part.fit else 1.0
        known = part.fit.shapes if part.fit else {}
        shapes = self.family.shapes
        self.shapes = [s.link(known[s.name]) if s.name in known else s.start for s in shapes]

    def error(self, year: int) -> LogError:
        if self.data.year_term not in self.part.asked.fixed or np.isnan(self.index[year]):
            return _normal(0)
        if self.index[year] == 0 and self.part.name == "positive":
            return self._like_other_years()
        return self._estimated(year) if self.n[year] else self._at_limit(year)

    def _estimated(self, year: int) -> LogError:
        predictor, rows, z = self.part.predictor, self.years == year, self._predictor(year)
        assert predictor is not None and self.observed is not None
        family = self.observed.family
        y = self.observed.y[rows]
        eta = take_rows(self.observed.eta, rows)
        weight = _weight(self.part.used.observations, rows) / self.overdispersion
        information = weight @ family.information(y, eta)
        shifts = _SCORES / information**0.5
        if information < _NEARLY_NORMAL:
            shifts = _shifts(family, y, eta, weight)
            # Latent terms, or the other part of a joint fit, pull the estimate off this peak.
            if not predictor.fit.method.firth and (y != family.ceiling).any():
                shifts -= weight @ family.derivatives(y, eta).score / information
        if predictor.estimates_dispersion:
            shifts = shifts * _student(predictor.df_residual, self.model.settings.index.z)
        here, near = self._log_mean(z + np.array([0, 1e-4]))
        slope = (near - here) / 1e-4
        return LogError(self._log_mean(z + shifts) - here, slope**2 / information)

    def _at_limit(self, year: int) -> LogError:
        """The year has no coefficient. So its trips are moved from where the fullest year's are."""
        trips = Part.of(self.data.take(self.data.year_codes == year), self.model, self.part.name)
        other, observations = int(self.n.argmax()), trips.observations
        location, z = np.zeros(len(trips)), 0.0
        if self.n.any():
            location = self._as_in_year(trips.sample.frame, other) + observations.offsets[0]
            z = self._predictor(other)
        if not (used := np.isfinite(location)).any():
            return LogError(np.full(len(_SCORES), np.nan))
        shapes = map(np.add, self.shapes, observations.offsets[1:])
        weight = _weight(observations, used) / max(self.overdispersion, 1)
        eta = take_rows([location, *shapes], used)
        shifts = _shifts(self.family, observations.y[used], eta, weight)
        logs = self._log_mean(z + shifts)
        if self.index[year] > 0:
            return LogError(logs)  # against the mean at its limit, which is 1
        # The index is this part's mean times the rest, which is taken as in a typical year.
        rest = np.exp(_logs(ratio(self.index, self.means)).mean())
        logs += np.log(self.means[other]) if self.family.is_log_linear else 0
        return LogError(logs + np.log(rest / self.index[self.index > 0].mean()))

    def _as_in_year(self, trips: pd.DataFrame, year: int) -> Floats:
        """The linear predictor. Trips of another dropped level say nothing of the year."""
        predictor, location = self.part.predictor, np.empty(len(trips))
        assert predictor is not None
        moved = self.model.year_cells(self.data).iloc[np.full(len(trips), year)]
        trips = trips.assign(**{name: column.array for name, column in moved.items()})
        for lot in in_lots(len(trips), self.group):
            location[lot] = new_rows(self.group, trips.iloc[lot], self.model)[0].eta[predictor.k]
        for level in (level for level in self.part.dropped if level.column != self.data.year):
            location[level.rows(trips)] = np.nan
        return location

    def _like_other_years(self) -> LogError:
        """Nothing was caught, so the positive rate is that of any other year."""
        logs = _logs(self.means)
        if len(logs) < 2:
            return LogError(np.full(len(_SCORES), np.nan))
        wider = _student(len(logs) - 1, self.model.settings.index.z)
        return LogError(_SCORES * wider * logs.std(ddof=1) * (1 + 1 / len(logs)) ** 0.5)

    def _log_mean(self, z: Floats) -> Floats:
        return z if self.family.is_log_linear else np.log(self.family.mean([z, *self.shapes]))

    def _predictor(self, year: int) -> float:
        """At which the family has the year's mean."""
        if self.family.is_log_linear:
            return 0.0
        if self.part.name == "presence":
            return float(self.family.link(np.clip(self.means[year], 1e-12, 1 - 1e-12)))
        z = np.linspace(-15, 20, 701)
        return float(np.interp(np.log(self.means[year] * self.effort[year]), self._log_mean(z), z))


def _logs(values: Floats) -> Floats:
    return np.log(values[values > 0])


def _weight(observations: Observations, rows: Mask) -> Floats:
    """Sampling weights are scaled to sum to the effective sample size (Kish 1965)."""
    weights = observations.weighted(np.ones(len(observations)))[rows]
    return weights * weights.sum() / (weights @ weights)


def _shifts(family: Family, y: Floats, eta: Eta, weight: Floats) -> Floats:
    """The quantiles of a change in all these predictors, under Jeffreys' prior.

    With no zeros, or no catch, that gives too short an interval. The prior is then the
    information itself, and not its root: flat in a probability, or in a Poisson mean.
    """
    at_end = any(np.all(y == end) for end in (family.floor, family.ceiling))
    size = min((weight @ family.information(y, eta)) ** -0.5, 0.5)
    steps = np.linspace(-1, 1, 301) * np.arcsinh(_FARTHEST / size)
    shifts = size * np.sinh(steps)  # close together near the estimate
    log_density = np.log(np.cosh(steps))
    for lot in np.array_split(np.arange(len(steps)), len(y) // 2000 + 1):
        every = np.tile(np.arange(len(y)), len(lot))
        moved = [(shifts[lot, None] + eta[0]).ravel(), *take_rows(eta[1:], every)]
        kernel = family.derivatives(y[every], moved).kernel.reshape(len(lot), len(y))
        information = family.information(y[every], moved).reshape(kernel.shape) @ weight
        log_density[lot] += kernel @ weight
        log_density[lot] += (1 if at_end else 0.5) * np.log(np.maximum(information, 1e-300))
    probability = special.softmax(log_density)
    below = np.clip(np.cumsum(probability) - probability / 2, 1e-12, 1 - 1e-12)
    return np.interp(_SCORES, special.ndtri(below), shifts)
