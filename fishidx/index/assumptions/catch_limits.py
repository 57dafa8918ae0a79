"""Whether the positive catches pile up at their largest value, as under a bag or a trip limit."""

import numpy as np
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.text import listing
from fishidx.index.assumptions.finding import LARGE, Finding, Fitted

_CHECK = "Catch limits"
_LEAST_SHARE = 0.05  # of a year's positive trips
_LARGE_SHARE = 0.2  # which hides change to come, whatever it has done so far
_CERTAIN = 3.5  # standard errors


def check_catch_limits(fitted: Fitted) -> Finding:
    data, caught = fitted.data, fitted.data.catch > 0
    year, n_years = data.year_codes[caught], len(data.years)
    catch, rates = data.catch[caught], (data.catch / data.effort)[caught]
    quantities = {"catch": catch} | ({"catch rate": rates} if np.ptp(data.effort) else {})
    piles = {name: at_limit(values, year) for name, values in quantities.items()}
    name = max(piles, key=lambda name: piles[name].sum())
    if not (piled := piles[name]).any():
        return Finding(_CHECK, 0.0, False, "The catches do not pile up at their largest value.", "")
    shares = ratio(sum_by(year, piled, n_years), sum_by(year, None, n_years))
    logs, unlimited = _unlimited(rates, piled, year)
    if fitted.model.family.distribution.is_gaussian:  # whose year effects follow the mean log
        times = np.exp(
            ratio(sum_by(year, logs - np.log(rates), n_years), sum_by(year, None, n_years))
        )
    else:
        times = ratio(sum_by(year, unlimited, n_years), sum_by(year, rates, n_years))
    size, how_far = fitted.worst(other := fitted.fit.index * times)
    worst = data.years[np.nanargmax(shares)]
    limits = listing(f"{limit:g}" for limit in np.unique(quantities[name][piled]))
    message = (
        f"The positive catches pile up at a {name} of {limits}, as under a bag or trip limit: up "
        f"to {np.nanmax(shares):.0%} of a year's are there (in {worst}). "
        f"A limit flattens the index. Without it the scaled index would move roughly {how_far}."
    )
    remedy = (
        "Add the released fish to `catch`, if they are recorded. If not, compare the trend with "
        "the share of positive trips, which a limit does not change."
    )
    warns = size > LARGE / 2 or np.nanmax(shares) > _LARGE_SHARE
    series = [fitted.series("share_at_limit", np.nan, shares), fitted.beside(other)]
    return Finding(_CHECK, size, bool(warns), message, remedy, series=series)


def at_limit(values: Floats, year: Ints) -> Mask:
    """The rows at a value that many have, and that far fewer exceed than a natural tail would.

    From one value to the next, the frequencies in the tail of a Poisson count fall by a ratio that
    is at least two thirds of the ratio before. Other counts have longer tails.
    """
    distinct, codes, totals = np.unique(values, return_inverse=True, return_counts=True)
    n = np.bincount(year)
    if totals.max() < max(_LEAST_SHARE * n[n > 0].min(), 3):
        return np.zeros(len(values), dtype=bool)
    cells, of_row, at = np.unique(year * len(distinct) + codes, False, True, True)
    cell_year, value = np.divmod(cells, len(distinct))
    above = np.cumsum(n)[cell_year] - np.cumsum(at)
    has_lower = np.diff(cell_year, prepend=-1) == 0
    expected = at * np.minimum(at / np.where(has_lower, np.roll(at, 1), 1), 1) * 2 / 3
    # A year's only value may be a limit too, unless it is the least that can be caught.
    is_top = (above <= at / 2) & (at >= 3) & (value > 0)
    is_common = is_top & (at >= _LEAST_SHARE * n[cell_year])
    due, found = (sum_by(value, each * is_common, len(distinct)) for each in (expected, above))
    is_limit = (found <= due / 2) & (due - found > _CERTAIN * np.sqrt(due))
    return (is_limit[value] & is_top)[of_row]


def _unlimited(rates: Floats, piled: Mask, year: Ints) -> tuple[Floats, Floats]:
    """The log rates and the rates to be expected with no limit, if each year's were lognormal. The
    means and the variance are found by the EM algorithm for censored data."""
    logs, n = np.log(rates), np.maximum(np.bincount(year), 1)
    filled, unexplained, seen = logs.copy(), 0.0, logs[piled]
    for _ in range(30):
        means = (sum_by(year, filled, len(n)) / n)[year]
        sd = np.sqrt((np.sum((filled - means) ** 2) + unexplained) / len(logs)) + 1e-9
        z = (seen - means[piled]) / sd
        hazard = np.exp(-z * z / 2 - special.log_ndtr(-z)) / np.sqrt(2 * np.pi)
        filled[piled] = means[piled] + sd * hazard
        unexplained = sd**2 * np.sum(1 + z * hazard - hazard**2)
    logs[piled] = means[piled] + sd**2 / 2 + special.log_ndtr(sd - z) - special.log_ndtr(-z)
    return filled, np.exp(logs)
