"""A stock that moves along a shelf, and a fleet that moves the other way."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints
from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng

_SIZE = np.array([200.0, 500.0])  # km
_PATCHES, _PATCH_KM = 40, 45


@dataclass(frozen=True)
class _Stock:
    """Round patches, of which the first layer stays. No spline or random field has this shape."""

    trend: pd.Series
    centres: Floats
    heights: Floats

    def predictors(self, xy: Floats, number: Ints) -> tuple[Floats, Floats]:
        """The log odds of a catch, and its log rate."""
        middle = 0.35 + 0.3 * number / len(self.trend)
        level = np.log(self.trend.to_numpy()[number]) - 4 * (xy[:, 1] / _SIZE[1] - middle) ** 2
        level += 1.2 * np.exp(-((np.log(_depth(xy) / 110) / 0.6) ** 2))
        for layer, size in ((0, 0.5), (number + 1, 0.3)):
            for i in range(_PATCHES):
                squares = ((xy - self.centres[layer, i]) ** 2).sum(axis=1) / _PATCH_KM**2
                level += size * self.heights[layer, i] * np.exp(-squares / 2)
        return 0.5 + level, 2 + 0.6 * level


def _depth(xy: Floats) -> Floats:
    return np.round(30 * np.exp(2.4 * xy[:, 0] / _SIZE[0] + 0.3 * np.sin(xy[:, 1] / 40)), 1)


def shelf(
    rng: Rng, trips: int, years: int, cell: float
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The trips, a grid with this side, and each year's total for a usual vessel and day."""
    shape, trend = (years + 1, _PATCHES), draws.abundance(2025 - years, 2024, -0.6)
    stock = _Stock(trend, rng.random((*shape, 2)) * _SIZE, rng.normal(size=shape))
    cells = np.mgrid[cell / 2 : _SIZE[0] : cell, cell / 2 : _SIZE[1] : cell].reshape(2, -1).T
    grid = {"X": cells[:, 0], "Y": cells[:, 1], "depth": _depth(cells), "area": cell**2}
    means = (stock.predictors(cells, np.full(len(cells), number)) for number in range(years))
    totals = [cell**2 * special.expit(odds) @ np.exp(rate) for odds, rate in means]
    return _trips(rng, trips, stock), pd.DataFrame(grid), pd.Series(totals, trend.index)


def _trips(rng: Rng, n: int, stock: _Stock) -> pd.DataFrame:
    number = np.arange(n) * len(stock.trend) // n
    late, fleet = number / len(stock.trend), max(n // 240, 30)
    shares = [rng.beta(0.7 + 3 * late, 0.7 + 3 * late), rng.beta(1.6 - 0.6 * late, 1 + 0.6 * late)]
    xy = np.round(np.column_stack(shares) * _SIZE, 2)
    month, vessel = rng.integers(1, 13, n), rng.integers(fleet, size=n)
    temperature, effort = np.round(rng.normal(9 + 2 * late, 1.5), 2), rng.uniform(2, 6, n).round(1)
    day = 0.3 * np.cos(month * np.pi / 6) + 0.3 * special.erf((temperature - 10) / 2)
    odds, rate = stock.predictors(xy, number) + day + rng.normal(0, 0.25, (2, fleet))[:, vessel]
    catch = (rng.random(n) < special.expit(odds)) * rng.gamma(1.5, effort * np.exp(rate) / 1.5)
    trips = {"year": stock.trend.index[number], "month": month}
    trips["vessel"] = np.char.add("V", vessel.astype(str))
    trips |= {"X": xy[:, 0], "Y": xy[:, 1], "depth": _depth(xy), "temperature": temperature}
    return pd.DataFrame(trips | {"effort": effort, "catch": draws.rounded(catch, 2)})


def moving_stock(rng: Rng) -> Fishery:
    trips, grid, totals = shelf(rng, 3_000, 8, 10)
    return {"shelf_trips": trips, "shelf_grid": grid}, {"shelf": totals}
