"""Terms that the rows cannot estimate: constant, redundant, or with empty cells."""

import math

import numpy as np

from fishidx.base.arrays import combine
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.models.formula import Formula, Term, Variable, variables_of
from fishidx.models.matrices.smooths.coding import points_of
from fishidx.models.sample import Sample


def is_constant(sample: Sample, variable: Variable) -> bool:
    if variable.smooth:
        return bool(np.ptp(points_of(variable, sample.frame), axis=0).max() == 0)
    return sample.coding(variable).size < 2


def usable_terms(sample: Sample, formula: Formula, part: str, year: Term) -> Formula:
    """The formula without what has one value in these rows. Each loss is announced."""
    constant = [v for v in variables_of(formula.fixed) if is_constant(sample, v)]
    for variable in (v for v in constant if v not in year.variables):
        kind = "level" if sample.is_factor(variable) else "value"
        warn(f"`{variable.name}` has only one {kind} in the {part} part, so it is dropped there.")
    fixed = Formula.of(term.without(*constant) for term in formula.fixed).fixed
    random: list[Term] = []
    for term in formula.random:
        if reason := _redundant(sample, term, fixed, random):
            warn(f"(1 | `{term.name}`) {reason} in the {part} part, so it is dropped there.")
        else:
            random.append(term)
    return Formula(fixed, tuple(random))


def _redundant(
    sample: Sample, term: Term, fixed: tuple[Term, ...], random: list[Term]
) -> str | None:
    size = sample.groups(term).size
    if size < 2:
        return "has only one level"
    for other in (*fixed, *random):
        if all(map(sample.is_factor, other.variables)) or other in random:
            levels = sample.groups(other).size
            comparable = levels == size if other in random else levels >= size
            if comparable and determines(sample, other, term):
                return f"adds nothing to `{other.name}`"
    return None


def determines(sample: Sample, one: Term, other: Term) -> bool:
    """Whether each level of one term lies within a single level of the other."""
    a, b = sample.groups(one), sample.groups(other)
    return combine([(a.codes, a.size), (b.codes, b.size)], len(sample))[1] == a.size


def empty_cells(sample: Sample, term: Term) -> str | None:
    """The combinations of an interaction's factors that no row has, as text."""
    factors = [sample.factor(v) for v in term.variables if sample.is_factor(v)]
    shape = [factor.size for factor in factors]
    if len(factors) < 2:
        return None
    if math.prod(shape) > 10_000_000:
        return "most of them"
    joint = np.ravel_multi_index([factor.codes for factor in factors], shape)
    empty = np.argwhere(np.bincount(joint, minlength=math.prod(shape)).reshape(shape) == 0)
    names = [
        ":".join(f.levels[i] for f, i in zip(factors, cell, strict=True)) for cell in empty[:20]
    ]
    more = f" and {len(empty) - 20:,} more" if len(empty) > 20 else ""
    return listing(names, 20) + more if names else None
