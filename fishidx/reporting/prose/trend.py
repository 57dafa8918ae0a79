"""What an index does over the years, in a sentence."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from fishidx.reporting.prose.markup import signed
from fishidx.reporting.years import parts_of, year_positions

METHOD = (
    "The trend is the least-squares line through the log index in the years with a catch. Its 95% "
    "confidence interval comes from the scatter about that line, and takes the years as "
    "independent."
)


@dataclass(frozen=True)
class Trend:
    """In percent a year."""

    change: float
    lower: float
    upper: float

    @property
    def direction(self) -> str:
        return "rose" if self.lower > 0 else "fell" if self.upper < 0 else "had no clear trend"

    def __str__(self) -> str:
        if self.lower <= 0 <= self.upper:
            interval = f"95% confidence interval {signed(self.lower)} to {signed(self.upper)}"
            return f"{self.direction} ({signed(self.change)} a year, {interval})"
        least, most = sorted([abs(self.lower), abs(self.upper)])
        interval = f"95% confidence interval {least:.1f}% to {most:.1f}%"
        return f"{self.direction} by {abs(self.change):.1f}% a year on average ({interval})"


def _with_a_catch(index: pd.DataFrame) -> pd.DataFrame:
    return index[(index["scaled"] > 0) & (index["n"] > 0)]


def _times(scaled: float) -> str:
    return f"{scaled:.2f}" if scaled >= 0.1 else f"{scaled:.2g}"


def trend_of(index: pd.DataFrame) -> Trend | None:
    """100 (exp(b) - 1), for the least-squares slope b of the log index, with Student's interval.
    None for under three years, or for labels that do not say how far apart they are."""
    years, rows = index["year"].tolist(), _with_a_catch(index)
    position, numbered = year_positions(years)
    steps = {} if numbered else parts_of(years) or {}
    if not (numbered or steps) or len(rows) < 3:
        return None
    labels = list(map(str, rows["year"].tolist()))
    x = np.array([steps[label].time if steps else position[label] for label in labels], dtype=float)
    y = np.log(rows["scaled"].to_numpy(float))
    # Each part of the year has its own level, or the season would be read as a trend.
    part = pd.factorize(np.array([steps[label].number if steps else 0 for label in labels]))[0]
    x, y = (values - (np.bincount(part, values) / np.bincount(part))[part] for values in (x, y))
    if (df := len(x) - part.max() - 2) < 1 or np.ptp(x) < 1.5:
        return None
    slope = x @ y / (x @ x)
    se = np.sqrt(((y - slope * x) ** 2).sum() / df / (x @ x))
    margin = special.stdtrit(df, 0.975) * se + 1e-9  # so that rounding is no trend
    return Trend(*(100 * np.expm1([slope, slope - margin, slope + margin])))


def trend_sentence(index: pd.DataFrame, mean: str) -> str:
    """`mean` is what the scaled index is a multiple of."""
    rows, trend = _with_a_catch(index), trend_of(index)
    if len(rows) < 2:
        return "The index has a catch in fewer than two years, so it shows no trend."
    if trend is None:
        return range_sentence(index, mean)
    last = index[index["n"] > 0].iloc[-1]
    end = "had no estimate above zero"
    if last["scaled"] > 0:
        end = f"stood at {_times(last['scaled'])} times {mean}"
    return (
        f"From {rows['year'].iloc[0]} to {rows['year'].iloc[-1]} the index {trend}, "
        f"and in {last['year']} it {end}."
    )


def range_sentence(index: pd.DataFrame, mean: str) -> str:
    low, high = index["scaled"].idxmin(), index["scaled"].idxmax()
    return (
        f"The index was highest in {index['year'][high]}, at {_times(index['scaled'][high])} times "
        f"{mean}, and lowest in {index['year'][low]}, at {_times(index['scaled'][low])}."
    )
