"""Separated levels: all their responses lie at one end of the family's range.

Such a level has an infinite coefficient. Dropping its rows is the limit of the likelihood, but it
changes what the year means average over, and under a link that is not the log that changes the
trend. So there the level stays, with pseudo-observations of the other outcome.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fishidx.base.arrays import Floats, Mask, sum_by
from fishidx.index.parts.part import Part, SeparatedLevel
from fishidx.models.sample import FactorCoding, Sample
from fishidx.models.variables import Term, Variable, variables_of

_MOST_PSEUDO = 0.5  # trips of the other outcome, in one level
_SHARE_PSEUDO = 0.05  # of all trips with the other outcome, over one factor's levels


@dataclass(frozen=True)
class _Separated:
    """One variable's levels that lie wholly at one end."""

    variable: Variable
    coding: FactorCoding
    end: float
    n: Floats  # the rows of each such level, and 0 for the others

    def levels(self, which: Mask = True) -> list[SeparatedLevel]:
        name = self.variable.name
        labels = self.coding.levels
        chosen = np.flatnonzero((self.n > 0) & which)
        return [SeparatedLevel(name, labels[i], self.end, int(self.n[i])) for i in chosen]


def _separated(
    part: Part, terms: tuple[Term, ...], kept: Mask | None = None
) -> Iterator[_Separated]:
    ends = [end for end in (part.family.floor, part.family.ceiling) if end is not None]
    y = part.observations.y if kept is None else part.observations.y * kept
    for variable in (v for v in variables_of(terms) if ends and _has_levels(part.sample, v)):
        coding = part.sample.factor(variable)
        n = coding.counts if kept is None else sum_by(coding.codes, kept, coding.size)
        total = sum_by(coding.codes, y, coding.size)
        for end in ends:
            if (is_separated := (n > 0) & (total == end * n)).any():
                yield _Separated(variable, coding, end, n * is_separated)


def _has_levels(sample: Sample, variable: Variable) -> bool:
    """A number with two values, such as a 0/1 flag, separates just as a factor does."""
    if variable.column is None:
        return False
    return sample.is_factor(variable) or sample.covariate(variable).size == 2


def drop_separated(
    part: Part, terms: tuple[Term, ...], goes: Callable[[_Separated], Mask] = lambda levels: True
) -> tuple[Mask, list[SeparatedLevel]]:
    """The rows that are left when the separated levels are gone, and those levels in turn."""
    kept, dropped = np.ones(len(part), dtype=bool), list[SeparatedLevel]()
    while True:
        going = np.zeros(len(part), dtype=bool)
        for separated in _separated(part, terms, kept if dropped else None):
            chosen = (separated.n > 0) & goes(separated)
            going |= chosen[separated.coding.codes]
            dropped += separated.levels(chosen)
        if not going.any():
            return kept, dropped
        kept &= ~going


def without_separation(
    part: Part, terms: tuple[Term, ...], is_separable: bool
) -> tuple[Part, list[SeparatedLevel], list[SeparatedLevel]]:
    """What can be fitted, the levels that were dropped, and the separated ones that stay."""
    if part.method.firth:  # the penalty keeps every estimate finite
        return part, [], [level for counts in _separated(part, terms) for level in counts.levels()]
    interacting = variables_of(term for term in terms if len(term) > 1)

    def goes(levels: _Separated) -> Mask:
        if not is_separable:  # the other part needs this one in every level with a catch
            return levels.end == 0
        if part.family.is_log_linear or levels.variable.name == part.trips.year:
            return True
        # With an effect of its own in each year, a level that is always empty would be a flat
        # series in the mean.
        return (levels.n == 1) | (levels.end == 0 and levels.variable in interacting)

    kept, dropped = drop_separated(part, terms, goes)
    rest = part.take(kept)
    staying = list(_separated(rest, terms)) if len(rest) else []
    levels = [level for separated in staying for level in separated.levels()]
    return _augmented(rest, staying, len(levels)) if staying else rest, dropped, levels


def _augmented(part: Part, staying: list[_Separated], n_levels: int) -> Part:
    y, size = part.observations.y, np.zeros(len(part))
    for separated in staying:
        others, levels = max(int(np.sum(y != separated.end)), 1), np.count_nonzero(separated.n)
        trips = min(_MOST_PSEUDO, _SHARE_PSEUDO * others / levels)
        by_level = trips / np.where(separated.n > 0, separated.n, np.inf)
        size = np.maximum(size, by_level[separated.coding.codes])
    pseudo = np.where(y == part.family.floor, size, -size)
    df = max(int(np.count_nonzero(size)) - n_levels, 0)
    return replace(part, observations=replace(part.observations, pseudo=pseudo, pseudo_df=df))
