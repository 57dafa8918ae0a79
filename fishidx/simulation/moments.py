"""Running sums over replicates, so that memory does not grow with their number."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, ratio


def sums_of(
    estimate: Floats, se: Floats, lower: Floats, upper: Floats, truth: Floats | float
) -> Floats:
    """Replicates are the first axis. Sums of separate batches add up to those of the whole."""
    usable = np.isfinite(estimate) & np.isfinite(se)
    d, v = np.where(usable, estimate - truth, 0), np.where(usable, se, 0) ** 2
    covered = usable & (lower <= truth) & (truth <= upper)
    terms = (np.ones_like(d), usable, d, d**2, d**3, d**4, v, v**2, v * d, v * d**2, covered)
    return np.array([term.sum(axis=0) for term in terms], dtype=float).T


def summarise(sums: Floats, truth: Floats | float) -> pd.DataFrame:
    """Each measure with its Monte Carlo standard error, for each row of sums."""
    total, n, *rest = np.atleast_2d(sums).T
    d1, d2, d3, d4, v1, v2, vd, vdd, covered = (ratio(other, n) for other in rest)
    many = np.where(n > 1, n, np.nan)
    m2 = np.maximum(d2 - d1**2, 0)
    m3, m4 = d3 - 3 * d1 * d2 + 2 * d1**3, d4 - 4 * d1 * d3 + 6 * d1**2 * d2 - 3 * d1**4
    variance, of_square = m2 * many / (many - 1), m4 - m2**2
    of_v, between = v2 - v1**2, vdd - 2 * d1 * vd + d1**2 * v1 - v1 * m2
    mean, relative = truth + d1, ratio(v1, variance)
    cv = ratio(np.sqrt(variance), mean)
    # Each pair is a measure and the variance of one replicate's influence on it.
    measures = {
        "bias": (d1, variance),
        "relative_bias": (ratio(d1, truth), ratio(variance, np.square(truth))),
        "variance": (variance, of_square),
        "cv": (cv, cv**2 * (ratio(of_square, 4 * m2**2) + cv**2 - ratio(m3, m2 * mean))),
        "variance_bias": (v1 - variance, of_v - 2 * between + of_square),
        "relative_variance_bias": (
            relative - 1,
            ratio(of_v - 2 * relative * between + relative**2 * of_square, variance**2),
        ),
        "coverage": (covered, covered * (1 - covered)),
    }
    table = {"replicates": total.astype(int), "estimable": n / total}
    table["estimable_mcse"] = np.sqrt(n * (total - n) / total**3)
    for name, (value, spread) in measures.items():
        table[name], table[f"{name}_mcse"] = value, np.sqrt(np.maximum(spread, 0) / many)
    return pd.DataFrame(table).assign(status=np.where(n > 1, "ok", "not_estimable"))
