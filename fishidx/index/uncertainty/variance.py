"""The variance of the product of a delta model's parts."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from fishidx.base.arrays import Z_95, Floats
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.models.special import product_variance, two_sided_t


@dataclass(frozen=True)
class Correlation:
    """Pearson's test of the two parts' estimates over the years."""

    n: int
    r: float = np.nan
    t: float = np.nan
    p: float = np.nan

    def by_fisher_z(self) -> dict[str, float]:
        """A 95% interval and a test. As in SAS, only the interval allows for the bias of z."""
        if self.n < 4 or not abs(self.r) < 1:
            return dict.fromkeys(("lower", "upper", "p_fisher"), np.nan)
        z, se = np.arctanh(self.r), (self.n - 3) ** -0.5
        lower, upper = np.tanh(z - self.r / (2 * (self.n - 1)) + Z_95 * se * np.array([-1, 1]))
        return {"lower": lower, "upper": upper, "p_fisher": 2 * special.ndtr(-abs(z) / se)}


def correlate(presence: Floats, positive: Floats) -> Correlation:
    both = np.isfinite(presence + positive)
    x, y, n = presence[both], positive[both], int(both.sum())
    if n < 3 or np.ptp(x) < 1e-12 or np.ptp(y) < 1e-12 * y.max():
        return Correlation(n)
    x, y = x - x.mean(), y - y.mean()
    r = float(np.clip(x @ y / np.sqrt((x @ x) * (y @ y)), -1, 1))
    t = r * np.sqrt((n - 2) / max(1 - r * r, 1e-300))
    return Correlation(n, r, t, float(two_sided_t(t, n - 2)))


def variance_rule(asked: str, correlation: Correlation) -> str:
    """`goodman` or `correlated`."""
    if asked == "correlated" and np.isnan(correlation.r):
        warn(
            "The parts' correlation needs three years in which both vary. Goodman's variance is "
            "used."
        )
        return "goodman"
    if asked != "correlated" and not (asked == "tested" and correlation.p < 0.05):
        return "goodman"
    if correlation.r < 0:
        warn(
            f"The parts' correlation over the years is {correlation.r:.2f}, so "
            f"`variance: {asked}` lets their errors cancel. They are independent, and the CVs "
            "are too small. Use "
            "`variance: goodman`, unless you are matching a published index."
        )
    return "correlated"


def index_variance(
    p: Floats, vp: Floats, c: Floats, vc: Floats, r: float | None, years: list[str]
) -> Floats:
    """p^2 V(c) + c^2 V(p) + 2 r p c SE(p) SE(c), as in Hoffmayer et al. (2012); or Goodman's
    variance where r is None."""
    if r is not None:
        return p * p * vc + c * c * vp + 2 * c * p * r * np.sqrt(vp * vc)
    variance, fails = product_variance(p, vp, c, vc)
    if fails.any():
        warn(
            f"Goodman's variance is not positive in {listing(np.array(years)[fails])}, so its last "
            "term is added there, not subtracted. Those years are very uncertain."
        )
    return variance
