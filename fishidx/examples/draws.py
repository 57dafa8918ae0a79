"""What the generators share."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints

Rng: TypeAlias = np.random.Generator
Fishery = tuple[dict[str, pd.DataFrame], dict[str, pd.Series]]  # tables, and abundance by year


def abundance(first: int, last: int, change: float, wave: float = 0.15) -> pd.Series:
    """A trend of `change` on the log scale over the years, with a wave on it."""
    time = np.linspace(-0.5, 0.5, last - first + 1)
    return pd.Series(np.exp(change * time + wave * np.sin(11 * time)), range(first, last + 1))


def sampled_years(trend: pd.Series, each: int) -> tuple[Ints, Floats]:
    """Each trip's year, and its time from -0.5 to 0.5."""
    year = np.repeat(trend.index.to_numpy(), each)
    return year, (year - year.mean()) / np.ptp(year)


def choose(rng: Rng, effects: Sequence[float], preference: Floats) -> Ints:
    """A level for each trip, with a probability in proportion to exp(preference x effect)."""
    noise = rng.gumbel(size=(len(preference), len(effects)))
    return np.argmax(np.outer(preference, effects) + noise, axis=1)


def dates(rng: Rng, year: Ints, months: Sequence[int] = range(1, 13)) -> pd.Series:
    month, day = rng.choice(months, len(year)), rng.integers(1, 29, len(year))
    return pd.to_datetime(pd.DataFrame({"year": year, "month": month, "day": day}))


def delta_parts(level: Floats, presence: float) -> tuple[Floats, Floats]:
    """Log odds and a log rate whose product follows the abundance `level`."""
    log_odds = special.logit(presence) + 0.5 * np.log(level)
    return log_odds, np.log(level * presence / special.expit(log_odds))


def delta_lognormal(rng: Rng, log_odds: Floats, log_rate: Floats, sd: float) -> Floats:
    return (rng.random(len(log_odds)) < special.expit(log_odds)) * rng.lognormal(log_rate, sd)


def rounded(catch: Floats, digits: int) -> Floats:
    """As recorded, where a catch never rounds to none."""
    return np.where(catch > 0, np.maximum(np.round(catch, digits), 10.0**-digits), 0)
