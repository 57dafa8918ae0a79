"""Paired tows by length, in which each station has a curve of its own about a known one."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats
from fishidx.examples.draws import Rng

LENGTHS = np.arange(10, 50, 2)


def humped_factor(length: Floats) -> Floats:
    """No spline has this shape."""
    return np.exp(0.3 - 0.01 * (length - 30) + 0.8 * np.exp(-(((length - 26) / 8) ** 2)))


def varying_stations(
    rng: Rng, stations: int = 40, level: float = 0.4, shape: float = 0.3, phi: float | None = None
) -> pd.DataFrame:
    """`level` is the SD of a station's log rho, and `shape` that of its tilt and of its wave."""
    place = (LENGTHS - 30) / 12
    level_and_shape = rng.normal(0, [level, shape, shape], (stations, 3))
    effects = level_and_shape @ np.array([np.ones(len(place)), place, np.cos(2 * place)])
    share = special.expit(np.log(humped_factor(LENGTHS)) + effects)
    if phi:
        share = rng.beta(phi * share, phi * (1 - share))
    sizes = np.exp(-0.5 * ((LENGTHS - rng.normal(30, 5, (stations, 1))) / 9) ** 2)
    total = rng.poisson(rng.gamma(1.5, 15, (stations, 1)) * sizes)
    new = rng.binomial(total, share)
    rows = pd.MultiIndex.from_product([range(stations), LENGTHS], names=["station", "length"])
    return rows.to_frame(index=False).assign(old=(total - new).ravel(), new=new.ravel())
