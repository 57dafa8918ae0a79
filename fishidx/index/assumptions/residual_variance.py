"""Whether the variance of the log catch rates changes over the years.

A lognormal mean is exp(z + s^2 / 2). With one s for all years, a change in it is lost from the
index, which then has a false trend. The same holds for any family whose mean depends on its spread.
"""

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, ratio, sum_by
from fishidx.index.assumptions.finding import LARGE, Finding, Fitted
from fishidx.models.families.family import Exposure
from fishidx.models.special import chi_square_p

_LEVEL = 0.001
_MOST_LEVERAGE = 0.9  # beyond which a residual says next to nothing


def check_residual_variance(fitted: Fitted) -> Finding | None:
    part, n_years = [*fitted.fit.parts.values()][-1], len(fitted.data.years)
    family, rows = part.family, fitted.fit.sandwich and fitted.fit.sandwich.rows_of(part.fit)
    if not (rows and part.fit) or family.floor is not None:
        return None
    if not (family.is_gaussian or family.shapes_move_mean):
        return None
    used = rows.leverage[0] < _MOST_LEVERAGE
    rates = family.catch(part.used.observations.y, Exposure(1.0))
    relative = (rates / family.mean_catch(part.fit.eta, Exposure(1.0)))[used]
    year = fitted.years_of(part)[used]
    if (n := sum_by(year, None, n_years)).sum() < 30 or np.count_nonzero(n) < 2:
        return None
    residuals = (np.log(relative) - np.log(relative).mean()) / np.sqrt(1 - rows.leverage[0, used])
    if fitted.model.smearing and (converted := fitted.data.converted) is not None:
        side = converted[part.rows][used].astype(np.intp)  # each has its own correction already
        by_side = ratio(sum_by(side, residuals**2, 2), sum_by(side, None, 2))
        residuals = residuals * np.sqrt(np.mean(residuals**2) / by_side[side])
    if family.is_gaussian:
        other = fitted.fit.index * np.exp(_shrunk_means(residuals**2, year, n) / 2)
    else:
        other = fitted.fit.index * _shrunk_means(relative, year, n)
    size, how_far = fitted.worst(other)
    sds = np.sqrt(ratio(sum_by(year, residuals**2, n_years), n))
    shown = np.sqrt(_shrunk_means(residuals**2, year, n))
    low, high = (
        f"{shown[at]:.2f} in {fitted.data.years[at]}" for at in (shown.argmin(), shown.argmax())
    )
    message = f"With a residual variance for each year, the scaled index would move {how_far}."
    if warns := size > LARGE and _levene_p(np.abs(residuals), year, n) < _LEVEL:
        message = (
            f"The residual variance changes over the years: the SD of the log catch rate is about "
            f"{low} and {high}. The model has one for all years, which bends the trend. {message}"
        )
    gamma = "delta-gamma" if fitted.model.family.has_presence else "gamma"
    remedy = f"Use `family: {gamma}`, whose mean does not depend on the variance."
    series = [
        fitted.series("residual_sd", np.sqrt(np.mean(residuals**2)), sds),
        fitted.beside(other),
    ]
    return Finding("Residual variance", size, warns, message, remedy, series=series)


def _shrunk_means(values: Floats, year: Ints, n: Floats) -> Floats:
    """Each year's mean, drawn towards that of all years as far as chance explains the gap."""
    gaps = np.nan_to_num(ratio(sum_by(year, values - values.mean(), len(n)), n))
    within = np.var(values - gaps[year]) + 1e-300
    excess = n @ gaps**2 - (np.count_nonzero(n) - 1) * within
    between = max(excess, 0) / (n.sum() - n @ n / n.sum())
    return values.mean() + gaps * n * between / (n * between + within)


def _levene_p(sizes: Floats, year: Ints, n: Floats) -> float:
    """Levene's test, of any difference between the years and of a trend. It assumes no shape."""
    gaps = np.nan_to_num(ratio(sum_by(year, sizes - sizes.mean(), len(n)), n))
    df, df_within = np.count_nonzero(n) - 1, max(len(year) - np.count_nonzero(n), 1)
    within = np.sum((sizes - sizes.mean() - gaps[year]) ** 2) / df_within + 1e-300
    time = np.arange(len(n)) - year.mean()
    trend = np.sum(n * time * gaps) ** 2 / (n @ time**2) / within
    any_difference = special.fdtrc(df, df_within, n @ gaps**2 / df / within)
    return 2 * min(any_difference, float(chi_square_p(trend, 1)))
