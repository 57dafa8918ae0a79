"""`interval: likelihood`: limits that hold in years with few positive trips, or with no zeros.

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
from fishidx.index.estimate import IndexFit, combine_parts
from fishidx.index.inputs import IndexData, Model
from fishidx.index.parts.at_trips import in_lots, rows_at
from fishidx.index.parts.fitting import PartFit, part_rows
from fishidx.index.predict import reference_effort
from fishidx.models.families.family import Family
from fishidx.models.sample import Sample

THIN = 10  # positive trips
_SCORES = np.linspace(-5, 5, 101)
_WEIGHTS = special.softmax(-0.5 * _SCORES**2)
_NEARLY_NORMAL = 1000.0  # of information
_FARTHEST = 25.0  # that a coefficient is moved


def thin_years(data: IndexData, model: Model) -> Mask:
    n, positive = data.by_year(), data.by_year(data.catch > 0)
    return (n > 0) & ((positive <= THIN) | ((positive == n) & ("presence" in model.formulas)))


def warn_of_thin_years(data: IndexData, model: Model) -> None:
    thin = thin_years(data, model)
    if thin.any() and model.formulas and model.settings.index.interval != "likelihood":
        messages.warn(
            f"The limits may be too narrow in {listing(np.array(data.years)[thin], 30)}, with at "
            f"most {THIN} positive trips{' or no zeros' * model.family.delta}. Set `interval: "
            "likelihood` under `index` for limits that hold there."
        )


@dataclass(frozen=True)
class Spread:
    """Of the log of a true value over its estimate."""

    quantiles: Floats
    variance: float = 0.0  # what the delta method counts for it

    def __add__(self, other: "Spread") -> "Spread":
        narrow, wide = sorted((self.quantiles, other.quantiles), key=np.ptp)
        total = narrow + wide
        if np.ptp(narrow) > 1e-9:
            below = special.ndtr(np.interp(total[:, None] - narrow, wide, _SCORES)) @ _WEIGHTS
            total = np.interp(_SCORES, special.ndtri(below), total)
        return Spread(total, self.variance + other.variance)

    def with_variance(self, variance: float) -> "Spread":
        """The other sources are added to it, or it is shrunk to what it may have."""
        if variance < self.variance:
            return Spread(self.quantiles * (variance / self.variance) ** 0.5, variance)
        return self + _normal(variance - self.variance)

    def at(self, z: float) -> Floats:
        return np.exp(np.interp([-z, z], _SCORES, self.quantiles))


def _normal(variance: float) -> Spread:
    return Spread(_SCORES * variance**0.5, variance)


def _student(df: float, z: float) -> float:
    """By how much an estimated dispersion widens the limits."""
    return float(special.stdtrit(max(df, 1), special.ndtr(z)) / z)


@dataclass(frozen=True)
class Limits:
    spreads: list[Spread]  # of a year with no catch: against the mean of the others
    shared: float  # a variance that the delta method leaves out, and scaling removes
    at_least_own: bool  # a few trips, resampled, show less error than they have
    z: float

    @classmethod
    def of(cls, fitted: IndexFit, data: IndexData, model: Model) -> "Limits":
        parts = [_Part(part, fitted, data, model) for part in fitted.parts.values()]
        centre, last = _centre(fitted, data, model), parts[-1].part.fit
        spreads = [
            sum((own.spread(year) for own in parts), Spread(np.full(len(_SCORES), shift)))
            for year, shift in enumerate(centre)
        ]
        corrected = model.settings.index.bias_correction != "none" and not model.place
        shared = 0.0
        if last and last.family.name == "normal" and corrected:  # the error of s2 / 2
            shared = last.estimates.dispersion**2 / (2 * last.df_residual)
        return cls(spreads, shared, fitted.variance_rule == "bootstrap", model.settings.index.z)

    def around(self, values: Floats, variances: Floats, whole: bool = True) -> Floats:
        """The lower and the upper limits, given the variances of the logs."""
        limits = np.full((2, len(values)), np.nan)
        typical = values[values > 0].mean() if (values > 0).any() else np.nan
        for year, (own, value) in enumerate(zip(self.spreads, values, strict=True)):
            if value == 0:
                limits[:, year] = 0, typical * own.at(self.z)[1]
            elif np.isfinite(value + variances[year]):
                variance = max(variances[year], own.variance * self.at_least_own)
                lower, upper = own.with_variance(variance + self.shared * whole).at(self.z)
                limits[:, year] = value * min(lower, 1), value * max(upper, 1)
        return limits

    def into(self, table: pd.DataFrame, variances: Floats) -> pd.DataFrame:
        """An index's table with these in place of all its limits."""
        index = table["index"].to_numpy()
        unit = ratio(table["scaled"], index)[index > 0].mean() if (index > 0).any() else np.nan
        variances = np.fmax(variances, table["se_log"].to_numpy() ** 2)
        lower, upper = self.around(index, variances)
        own = {"lower": lower, "upper": upper}
        own |= {"scaled_lower": lower * unit, "scaled_upper": upper * unit}
        if "cv_calibration" in table:
            total = self.around(index, variances + table["cv_calibration"].to_numpy() ** 2)
            own |= {"lower_total": total[0], "upper_total": total[1]}
        if "scaled_cv" in table:
            about_mean = self.around(index * unit, table["scaled_cv"].to_numpy() ** 2, False)
            own |= {"canonical_lower": about_mean[0], "canonical_upper": about_mean[1]}
        return table.assign(**own)


def _centre(fitted: IndexFit, data: IndexData, model: Model) -> Floats:
    """Lo's estimate is unbiased, and so lies below the middle of the limits."""
    by_lo = model.settings.index.bias_correction == "lo" and not model.place
    if not (by_lo and model.family.distribution == "normal"):
        return np.zeros(len(data.years))
    with messages.muted():
        middle = combine_parts(
            fitted.parts, data, model.with_index(bias_correction="half-variance")
        ).index
    return np.nan_to_num(np.log(ratio(middle, fitted.index)))


class _Part:
    """The log of one part's mean, as a year's coefficient moves."""

    def __init__(self, part: PartFit, fitted: IndexFit, data: IndexData, model: Model) -> None:
        self.part, self.data, self.model, self.index = part, data, model, fitted.index
        self.means = fitted.by_year["index" if part.name == "catch" else part.name].to_numpy()
        self.effort = reference_effort(data, model)
        self.years = data.year_codes[part.rows]
        self.n = np.bincount(self.years, minlength=len(data.years)) * (self.index > 0)
        self.family, self.dispersion, self.eta = part.family, 1.0, np.zeros(0)
        if fit := part.fit:
            self.eta, self.dispersion = fit.eta, fit.estimates.dispersion
            if fit.family.has_scale:  # which the dispersion stands for
                self.family = fit.family.with_shape([0.0])

    def spread(self, year: int) -> Spread:
        if self.data.year_term not in self.part.asked.fixed or np.isnan(self.index[year]):
            return _normal(0)
        if self.index[year] == 0 and self.part.name == "positive":
            return self._like_other_years()
        return self._estimated(year) if self.n[year] else self._at_limit(year)

    def _estimated(self, year: int) -> Spread:
        fit, rows = self.part.fit, self.years == year
        assert fit is not None
        eta, z = self.eta[rows], self._predictor(year)
        response, weight = fit.sample.response[rows], _weight(fit.sample, rows, self.dispersion)
        information = weight @ _information(self.family, eta)
        shifts = _SCORES / information**0.5
        if information < _NEARLY_NORMAL:
            shifts = _shifts(self.family, eta, response, weight)
            # Latent terms, or the other part of a joint fit, pull the estimate off this peak.
            if fit.estimates.method != "firth" and (response != self.family.ceiling).any():
                shifts -= weight @ self.family.derivatives(eta, response).score / information
        if fit.dispersion_estimated:
            shifts = shifts * _student(fit.df_residual, self.model.settings.index.z)
        here, near = self._log_mean(z + np.array([0, 1e-4]))
        slope = (near - here) / 1e-4
        return Spread(self._log_mean(z + shifts) - here, slope**2 / information)

    def _at_limit(self, year: int) -> Spread:
        """The year has no coefficient. So its trips are moved from where the fullest year's are."""
        trips, other = self.data.take(self.data.year_codes == year), int(self.n.argmax())
        sample = part_rows(trips, self.model, self.part.name).sample
        eta, z = np.zeros(len(sample)), 0.0
        if self.n.any():
            moved, z = (
                self.model.year_cells(self.data).iloc[np.full(len(sample), other)],
                self._predictor(other),
            )
            frame = sample.frame.assign(**{name: own.array for name, own in moved.items()})
            for lot in in_lots(len(frame), self.part):
                eta[lot] = rows_at(self.part, frame.iloc[lot], self.model, False).predictor()
            eta += 0 if sample.offset is None else sample.offset
            # Trips of another level with no contrast say nothing of the year.
            aside = [x.rows(frame) for x in self.part.limits if x.column != self.data.year]
            eta[np.any([np.zeros(len(eta), bool), *aside], axis=0)] = np.nan
        if not (used := np.isfinite(eta)).any():
            return Spread(np.full(len(_SCORES), np.nan))
        weight = _weight(sample, used, max(self.dispersion, 1))
        shifts = _shifts(self.family, eta[used], sample.response[used], weight)
        found = self._log_mean(z + shifts)
        if self.index[year] > 0:
            return Spread(found)  # against the mean at its limit, which is 1
        # The index is this part's mean times the rest, which is taken as in a typical year.
        rest = np.exp(_logs(ratio(self.index, self.means)).mean())
        found += np.log(self.means[other]) if self._is_log_linear else 0
        return Spread(found + np.log(rest / self.index[self.index > 0].mean()))

    def _like_other_years(self) -> Spread:
        """Nothing was caught, so the positive rate is that of any other year."""
        logs = _logs(self.means)
        if len(logs) < 2:
            return Spread(np.full(len(_SCORES), np.nan))
        wider = _student(len(logs) - 1, self.model.settings.index.z)
        return Spread(_SCORES * wider * logs.std(ddof=1) * (1 + 1 / len(logs)) ** 0.5)

    def _log_mean(self, z: Floats) -> Floats:
        return z if self._is_log_linear else np.log(self.family.mean(z))

    @property
    def _is_log_linear(self) -> bool:
        return self.family.has_log_link or self.family.name == "normal"

    def _predictor(self, year: int) -> float:
        """At which the family has the year's mean."""
        if self._is_log_linear:
            return 0.0
        if self.part.name == "presence":
            return float(self.family.link(np.clip(self.means[year], 1e-12, 1 - 1e-12)))
        z = np.linspace(-15, 20, 701)
        return float(np.interp(np.log(self.means[year] * self.effort[year]), self._log_mean(z), z))


def _logs(values: Floats) -> Floats:
    return np.log(values[values > 0])


def _weight(sample: Sample, rows: Mask, dispersion: float) -> Floats:
    own = sample.weights.take(rows).in_likelihood() if sample.weights else np.ones(rows.sum())
    return own / dispersion


def _information(family: Family, eta: Floats) -> Floats:
    """A Tweedie's likelihood has its own dispersion in it."""
    return family.information(eta) / family.parameters.get("dispersion", 1)


def _shifts(family: Family, eta: Floats, response: Floats, weight: Floats) -> Floats:
    """The quantiles of a change in all these predictors, under Jeffreys' prior.

    With no zeros, or no catch, that gives limits that are too near. The prior is then the
    information itself, and not its root: flat in a chance, or in a Poisson mean.
    """
    at_end = any(np.all(response == end) for end in (family.floor, family.ceiling))
    size = min((weight @ _information(family, eta)) ** -0.5, 0.5)
    steps = np.linspace(-1, 1, 301) * np.arcsinh(_FARTHEST / size)
    shifts = size * np.sinh(steps)  # close together near the estimate
    log_density = np.log(np.cosh(steps))
    for lot in np.array_split(np.arange(len(steps)), len(eta) // 2000 + 1):
        moved, every = (shifts[lot, None] + eta).ravel(), np.tile(response, len(lot))
        kernel = family.derivatives(moved, every).kernel.reshape(len(lot), len(eta))
        information = family.information(moved).reshape(kernel.shape) @ weight
        log_density[lot] += kernel @ weight
        log_density[lot] += (1 if at_end else 0.5) * np.log(np.maximum(information, 1e-300))
    chance = special.softmax(log_density)
    below = np.clip(np.cumsum(chance) - chance / 2, 1e-12, 1 - 1e-12)
    return np.interp(_SCORES, special.ndtri(below), shifts)
