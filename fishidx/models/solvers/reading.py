"""Read what users want off a solved model: coefficients, random effects, curves and fields."""

from dataclasses import replace

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.models.fit import Curve, Estimates, RandomEffects
from fishidx.models.latent.curves import Curves
from fishidx.models.latent.intercepts import Intercepts
from fishidx.models.latent.matern import Fields
from fishidx.models.posterior import Modes, Posterior
from fishidx.models.setup import Setup


def describe(
    estimates: Estimates,
    setup: Setup,
    posterior: Posterior,
    theta: Floats,
    with_errors: bool = True,
) -> Estimates:
    """`estimates` has the fixed effects alone, and `theta` the parameters of the part's terms."""
    width, modes = setup.design.width, posterior.modes
    beta = np.zeros(width)
    beta[setup.fixed] = estimates.beta
    if modes is None:
        return _of_fixed(estimates, setup, posterior, beta, with_errors)
    slopes = posterior.by_parameters(np.eye(width), np.zeros((width, len(posterior.of_shape))))
    given, scale = np.zeros((width, width)), np.zeros(width)  # given the parameters
    curves = [(term, at) for term, at in posterior.terms if isinstance(term, Curves)]
    if curves:
        columns = np.concatenate([term.columns for term, _ in curves])
        own = np.concatenate([np.arange(at.start, at.stop) for _, at in curves])
        beta[columns], slopes[columns], scale[columns] = (
            modes.b[own],
            modes.by_parameters[own],
            modes.scale[own],
        )
        given[np.ix_(columns, columns)] = modes.between(
            1.0 * (own[:, None] == np.arange(len(modes.b)))
        )
    joint, kept = posterior.parameters.covariance, setup.aliasing.kept
    shape = posterior.of_shape[posterior.of_shape >= 0]
    names = [own.name for term, _ in posterior.terms for own in term.parameters]
    values = dict(zip(names, theta.tolist(), strict=True))
    with_shape = np.vstack([(slopes @ joint)[kept], joint[shape]])[:, shape]
    return replace(
        estimates,
        beta=beta[kept],
        covariance=(slopes @ joint @ slopes.T + given)[np.ix_(kept, kept)] if with_errors else None,
        shape_covariance=with_shape if with_errors and shape.size else None,
        random=_random_effects(setup, posterior, values),
        curves=_curves(setup, [term for term, _ in curves], _held(posterior, slopes) + given, scale)
        if curves
        else (),
        fields={
            own.name: values[own.name]
            for t, _ in posterior.terms
            if isinstance(t, Fields)
            for own in t.parameters
        },
        theta=values,
        posterior=posterior,
    )


def _of_fixed(
    estimates: Estimates, setup: Setup, posterior: Posterior, beta: Floats, with_errors: bool
) -> Estimates:
    """Under separation a smooth has only its straight line."""
    estimates = replace(estimates, beta=beta[setup.aliasing.kept], posterior=posterior)
    if not with_errors:
        return estimates
    joint = np.zeros((len(posterior.parameters.covariance) + 1,) * 2)  # -1 is a row of zeros
    joint[:-1, :-1] = posterior.parameters.covariance
    where, shape = (
        posterior.of_columns[setup.aliasing.kept],
        posterior.of_shape[posterior.of_shape >= 0],
    )
    with_shape = joint[np.ix_(np.r_[where, shape], shape)] if shape.size else None
    return replace(estimates, covariance=joint[np.ix_(where, where)], shape_covariance=with_shape)


def _held(posterior: Posterior, slopes: Floats) -> Floats:
    """The covariance that comes from the fixed effects, were all other parameters known."""
    joint = posterior.parameters.covariance
    fixed = np.isin(np.arange(len(joint)), posterior.of_columns)
    others = ~fixed & (np.diag(joint) > 0)
    cross = joint[np.ix_(fixed, others)]
    own = joint[np.ix_(fixed, fixed)] - cross @ np.linalg.solve(
        joint[np.ix_(others, others)], cross.T
    )
    return slopes[:, fixed] @ own @ slopes[:, fixed].T


def _random_effects(
    setup: Setup, posterior: Posterior, theta: dict[str, float]
) -> tuple[RandomEffects, ...]:
    found = {}
    for term, at in posterior.terms:
        if isinstance(term, Intercepts) and (modes := posterior.modes):
            sd = abs(theta[term.parameters[0].name])
            found[term.term] = RandomEffects(
                term.term, sd, modes.b[at], sd * np.sqrt(_diagonal(modes)[at])
            )
    return tuple(found[term] for term in setup.formula.random)


def _diagonal(modes: Modes) -> Floats:
    rows, columns = modes.factor.prior.pattern
    diagonal = np.empty(len(modes.b))
    diagonal[rows[rows == columns]] = modes.factor.inverse[rows == columns]
    return diagonal


def _curves(
    setup: Setup, terms: list[Curves], covariance: Floats, scale: Floats
) -> tuple[Curve, ...]:
    """A column's share of the degrees of freedom is 1 less its variance over the prior's."""
    bends = np.abs(scale) > 1e-8
    unit = np.where(bends, np.abs(scale), np.inf)
    left = covariance / np.outer(unit, unit) + np.diag(setup.design.penalised & ~bends)
    used = np.isin(np.arange(len(scale)), setup.aliasing.kept)
    edf, test_df = used * (1 - np.diag(left)), used * (1 - np.sum(left**2, axis=1))
    layouts = {layout.term: layout for layout in setup.design.layouts}
    return tuple(
        Curve(
            term.term,
            level,
            columns,
            max(float(edf[columns].sum()), 0.0),
            float(test_df[columns].sum()),
        )
        for term in terms
        for level, columns in zip(
            term.levels, layouts[term.term].columns.reshape(-1, len(term.levels)).T, strict=True
        )
    )
