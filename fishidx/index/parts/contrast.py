"""Levels with no contrast: all their responses lie at one end of the family's range.

Such a level has an infinite coefficient. Setting its rows aside is the limit of the likelihood, but
it changes what the year means average over, and under a link that is not the log that changes the
trend. So there the level stays, with its responses moved a little off the end.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, sum_by
from fishidx.base.labels import codes_of, label_of
from fishidx.models.families.family import Family
from fishidx.models.formula import Term, Variable, variables_of
from fishidx.models.sample import FactorCoding, Sample

_LARGEST_MOVE = 0.5  # trips of the other outcome, in one level
_SHARE_MOVED = 0.05  # of all trips with the other outcome, over one factor's levels


@dataclass(frozen=True)
class Limit:
    """A level whose every response is at one end of the family's range."""

    column: str
    level: str
    response: float
    n: int  # of its rows

    def rows(self, frame: pd.DataFrame) -> Mask:
        if self.column not in frame:
            return np.zeros(len(frame), dtype=bool)
        codes, labels = codes_of(frame[self.column])
        return np.array([*(label_of(label) == self.level for label in labels), False])[codes]


@dataclass(frozen=True)
class Contrast:
    """What a part is fitted to."""

    kept: Mask
    sample: Sample
    aside: list[Limit]  # in the order in which they went
    held: list[Limit] = field(default_factory=list)  # these stay in the fit


@dataclass(frozen=True)
class _Pure:
    """One variable's levels that lie wholly at one end."""

    variable: Variable
    coding: FactorCoding
    end: float
    n: Floats  # the rows of each such level, and 0 for the others

    def limits(self, which: Mask) -> list[Limit]:
        name, levels = self.variable.name, self.coding.levels
        return [Limit(name, levels[i], self.end, int(self.n[i])) for i in np.flatnonzero(which)]


def _pure_levels(
    sample: Sample, terms: tuple[Term, ...], family: Family, kept: Mask
) -> Iterator[_Pure]:
    ends = [end for end in (family.floor, family.ceiling) if end is not None]
    whole = kept.all()
    for variable in (v for v in variables_of(terms) if ends and _has_levels(sample, v)):
        coding = sample.factor(variable)
        if whole:
            n, total = coding.counts, sample.totals(variable)
        else:
            n, total = (
                sum_by(coding.codes, own, coding.size) for own in (kept, sample.response * kept)
            )
        for end in ends:
            if (pure := (n > 0) & (total == end * n)).any():
                yield _Pure(variable, coding, end, n * pure)


def _has_levels(sample: Sample, variable: Variable) -> bool:
    """A number with two values, such as a 0/1 flag, separates just as a factor does."""
    if variable.column is None:
        return False
    return sample.is_factor(variable) or sample.covariate(variable).size == 2


def set_aside(
    sample: Sample,
    terms: tuple[Term, ...],
    family: Family,
    goes: Callable[[_Pure], Mask] = lambda pure: True,
) -> tuple[Mask, list[Limit]]:
    """The rows left when the levels with no contrast are gone, and those levels in turn."""
    kept, limits = np.ones(len(sample), dtype=bool), list[Limit]()
    while True:
        going = np.zeros(len(sample), dtype=bool)
        for pure in _pure_levels(sample, terms, family, kept):
            levels = (pure.n > 0) & goes(pure)
            going |= levels[pure.coding.codes]
            limits += pure.limits(levels)
        if not going.any():
            return kept, limits
        kept &= ~going


def find_contrast(
    sample: Sample,
    terms: tuple[Term, ...],
    family: Family,
    year: Term,
    firth: bool,
    of_groups: bool = False,
) -> Contrast:
    """`of_groups` is for the Poisson link, whose index needs z1 in every level with a catch."""
    if firth:  # the penalty keeps every estimate finite
        every = np.ones(len(sample), dtype=bool)
        return Contrast(every, sample, [], _held(list(_pure_levels(sample, terms, family, every))))
    interacting = variables_of(term for term in terms if len(term) > 1)

    def goes(pure: _Pure) -> Mask:
        if of_groups:
            return pure.end == 0
        if family.has_log_link or pure.variable in year.variables:
            return True
        # With an effect of its own in each year, a level that is always empty would be a flat
        # series in the mean.
        return (pure.n == 1) | (pure.end == 0 and pure.variable in interacting)

    kept, aside = set_aside(sample, terms, family, goes)
    rest = sample.take(kept)
    every = np.ones(len(rest), dtype=bool)
    staying = list(_pure_levels(rest, terms, family, every)) if len(rest) else []
    return Contrast(kept, _moved(rest, staying, family) if staying else rest, aside, _held(staying))


def _held(staying: list[_Pure]) -> list[Limit]:
    return [limit for pure in staying for limit in pure.limits(pure.n > 0)]


def _moved(sample: Sample, staying: list[_Pure], family: Family) -> Sample:
    move = np.zeros(len(sample))
    for pure in staying:
        others, levels = np.sum(sample.response != pure.end), np.count_nonzero(pure.n)
        trips = min(_LARGEST_MOVE, _SHARE_MOVED * max(int(others), 1) / levels)
        move = np.maximum(move, (trips / np.where(pure.n > 0, pure.n, np.inf))[pure.coding.codes])
    idle = max(int(np.count_nonzero(move)) - len(_held(staying)), 0)
    return sample.with_shift(np.where(sample.response == family.floor, move, -move), idle)
