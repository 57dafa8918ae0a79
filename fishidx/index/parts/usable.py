"""Terms that the rows cannot estimate: constant, redundant, or with empty cells."""

import math

import numpy as np

from fishidx.base.arrays import combine
from fishidx.base.errors import DataError
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.index.parts.part import Part
from fishidx.models.formula import Formula
from fishidx.models.matrices.smooths.coding import points_of
from fishidx.models.sample import Sample
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.variables import Term, Variable, variables_of


def is_constant(sample: Sample, variable: Variable) -> bool:
    if variable.smooth:
        return bool(np.ptp(points_of(variable, sample.frame), axis=0).max() == 0)
    return sample.coding(variable).size < 2


def usable_terms(part: Part, formula: Formula) -> Formula:
    """The formula without what has one value in these rows. Each loss is announced."""
    sample, name = part.sample, part.name
    constant = [v for v in variables_of(formula.fixed) if is_constant(sample, v)]
    for variable in (v for v in constant if v.name != part.trips.year):
        kind = "level" if sample.is_factor(variable) else "value"
        warn(f"`{variable.name}` has only one {kind} in the {name} part, so it is dropped there.")
    fixed = Formula.of(term.without(*constant) for term in formula.fixed).fixed
    random: list[RandomTerm] = []
    for term in formula.random:
        if reason := _redundant(sample, term, fixed, random):
            warn(f"{term.quoted} {reason} in the {name} part, so it is dropped there.")
        else:
            random.append(term)
    _refuse_unfittable(part, usable := Formula(fixed, tuple(random)))
    return usable


def _refuse_unfittable(part: Part, formula: Formula) -> None:
    if part.method.firth and (formula.random or formula.smooths):
        raise DataError(
            "`firth` is for fixed effects. Remove it, or the presence part's random terms and "
            "smooths."
        )
    for term in formula.random:
        is_like_residual = part.family.is_gaussian or not term.kind.is_predicted
        if is_like_residual and part.sample.n_groups(term.groups) == len(part):
            raise DataError(
                f"{term.quoted} has one trip in each level of the {part.name} part, so it cannot "
                "be told from the residual. Remove it."
            )


def _redundant(
    sample: Sample, term: RandomTerm, fixed: tuple[Term, ...], random: list[RandomTerm]
) -> str | None:
    size = sample.n_groups(term.groups)
    if size < 2:
        return "has only one level"
    if any(is_constant(sample, variable) for variable in variables_of(term.effects)):
        return "has a variable with only one value"
    factors = [other for other in fixed if all(map(sample.is_factor, other.variables))]
    others = [other for other in factors if sample.n_groups(other) >= size]
    others += [r.groups for r in random if r.is_intercept and sample.n_groups(r.groups) == size]
    same = (t for t in others if term.is_intercept and determines(sample, t, term.groups))
    return next((f"adds nothing to `{other.name}`" for other in same), None)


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
