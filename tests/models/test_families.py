"""The contract of a family. It runs over all that are registered."""

import ast

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from fishidx.models.differences import derivative, nudged
from fishidx.models.families import FAMILIES
from fishidx.models.families.family import Exposure
from fishidx.models.fitting.driver import fit_model
from fishidx.models.model import Method
from helpers import ROOT
from models.engine import DISTRIBUTIONS, JOINT, WithoutShortcuts, crossed, eta_of, fitted, model_of

EVERY = DISTRIBUTIONS | JOINT
single = pytest.mark.parametrize("family", DISTRIBUTIONS.values(), ids=DISTRIBUTIONS)
every = pytest.mark.parametrize("family", EVERY.values(), ids=EVERY)


def at(family, n, exposure=None):
    predictors = (np.full(n, value) for value in (0.4, -0.2)[: family.n_predictors])
    offsets = family.offsets(exposure or Exposure(1.0))
    return [a + b for a, b in zip(eta_of(family, *predictors), offsets, strict=True)]


@single
def test_the_density_of_the_catch_adds_up_to_1_and_gives_its_mean_and_distribution(family):
    exposure = Exposure(3.0)
    logs = np.linspace(-25, 9, 20_001)
    top = family.ceiling or 500
    catch = np.arange(family.floor, top + 1) if family.is_discrete else np.exp(logs)
    y, eta = family.response(catch, exposure), at(family, len(catch), exposure)
    density = np.exp(family.logpdf(y, eta) + family.log_jacobian(catch, exposure))
    if family.is_discrete:
        below, mean = np.cumsum(density), density @ catch
    else:
        zero = (
            np.exp(family.logpdf(np.zeros(1), at(family, 1, exposure))) if family.floor == 0 else 0
        )
        below = zero + integrate.cumulative_trapezoid(density * catch, logs, initial=0)
        mean = integrate.trapezoid(density * catch**2, logs)
    assert below[-1] == pytest.approx(1, abs=1e-5)
    assert_allclose(family.cdf(y, eta), below, atol=1e-5)
    assert family.mean_catch(eta, exposure)[0] == pytest.approx(mean, rel=1e-4)
    assert_allclose(family.catch(y, exposure), catch)


@every
def test_draws_have_the_mean_catch(family):
    exposure, rng = Exposure(3.0), np.random.default_rng(1)
    eta = at(family, 100_000, exposure)
    catch = family.catch(family.draw(rng, eta), exposure)
    assert abs(catch.mean() - family.mean_catch(eta, exposure)[0]) < 4 * stats.sem(catch)


@single
def test_draws_have_the_distribution_and_the_variance(family):
    rng, eta = np.random.default_rng(1), at(family, 20_000)
    y, variance = family.draws(rng, eta, 2)[1], family.variance(eta)[0]
    below, at_most = family.probabilities(y, eta)
    assert stats.kstest(below + rng.random(len(y)) * (at_most - below), "uniform").pvalue > 0.001
    assert np.isnan(variance) or y.var() == pytest.approx(variance, rel=0.1)


@every
def test_the_derivatives_are_those_of_the_density(family):
    rng = np.random.default_rng(1)
    eta = eta_of(family, *rng.normal(0, 1, (family.n_predictors, 200)))
    y = family.draw(rng, eta)
    ours, general = family.derivatives(y, eta), WithoutShortcuts(family).derivatives(y, eta)
    assert_allclose(ours.kernel + family.constant(y, eta), general.kernel, atol=1e-10)
    assert_allclose(ours.score, general.score, atol=1e-6)
    assert_allclose(ours.curvature, general.curvature, atol=1e-6)
    assert_allclose(family.constant(y, nudged(eta, [0], 1.0)), family.constant(y, eta))
    for k in range(family.n_predictors):
        third = derivative(lambda moved: family.derivatives(y, moved).curvature, eta, k, 1e-3)
        assert_allclose(family.curvature_derivative(y, eta, k, ours.curvature), third, 1e-3, 1e-4)


@single
def test_the_information_is_the_mean_curvature_and_no_predictor_beats_the_saturated_one(family):
    eta = at(family, 50_000)
    y = family.draw(np.random.default_rng(1), eta)
    curvature = family.derivatives(y, eta).curvature
    assert family.information(y, eta).mean() == pytest.approx(curvature.mean(), rel=0.02)
    y, grid = y[:20], np.linspace(-25, 25, 5001)
    best = [family.derivatives(np.full(5001, value), [grid, *eta[1:]]).kernel.max() for value in y]
    assert_allclose(family.saturated(y, at(family, 20)), best, atol=2e-3)


@single
def test_what_a_family_says_of_its_mean_is_true(family):
    eta, exposure = at(family, 1), Exposure(1.0)
    mean, ratio = (
        family.mean(eta),
        family.mean_catch(nudged(eta, [0], 1), exposure) / family.mean_catch(eta, exposure),
    )
    assert np.isclose(ratio, np.e).all() == family.is_log_linear
    moved = [family.mean(nudged(eta, [k], 0.1)) != mean for k in range(1, len(eta))]
    assert family.shapes_move_mean or not np.any(moved)


@pytest.mark.parametrize("name", [n for n, f in FAMILIES.items() if f.is_closed_under_sums])
def test_a_row_of_sets_is_the_sum_of_single_ones(name):
    family, rng, whole = FAMILIES[name].distribution, np.random.default_rng(1), Exposure(8.0, 4.0)
    single = Exposure(2.0)
    total = family.catch(family.draws(rng, at(family, 5000, single), 4), single).sum(axis=0)
    below, at_most = family.probabilities(family.response(total, whole), at(family, 5000, whole))
    assert stats.kstest(below + rng.random(5000) * (at_most - below), "uniform").pvalue > 0.001


@every
@pytest.mark.parametrize("formula", ["x + factor", "x + (1 | a)"])
def test_its_shortcuts_give_what_the_general_route_gives(family, formula):
    frame, y = crossed(family, 400)
    frame["factor"] = np.where(frame["b"] < 4, "low", "high")
    ours, general = (
        fitted(frame, y, formula, f, classical=False) for f in (family, WithoutShortcuts(family))
    )
    assert len(general.fit.likelihood.weight) == 400
    assert ours.fit.loglik == pytest.approx(general.fit.loglik, abs=1e-5)
    assert_allclose(ours.fit.x, general.fit.x, atol=2e-3)
    assert_allclose(ours.covariance, general.covariance, rtol=0.01, atol=1e-5)


@pytest.mark.parametrize("name", [name for name in JOINT if FAMILIES[name].is_separable])
def test_parts_that_are_fitted_apart_have_the_joint_maximum(name):
    family = JOINT[name]
    frame, y = crossed(family)
    joint = fit_model(model_of(frame, y, "x + (1 | a)", family), Method(classical=False))
    caught = y[0] > 0
    apart = [
        fitted(frame, y[0], "x + (1 | a)", family.presence, classical=False),
        fitted(frame[caught], y[1, caught], "x + (1 | a)", family.positive, classical=False),
    ]
    assert joint.loglik == pytest.approx(sum(part.fit.loglik for part in apart), abs=1e-5)
    assert_allclose(joint.theta, np.concatenate([part.fit.theta for part in apart]), atol=1e-3)


def test_nothing_outside_the_families_asks_for_ones_name():
    names = {*FAMILIES, *(family.name for family in EVERY.values())}
    asking = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "fishidx").rglob("*.py")
        if not {"families", "calibration"} & set(path.parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Compare | ast.Call)
        and any(word in ast.unparse(node) for word in ("family", "distribution"))
        and (isinstance(node, ast.Compare) or getattr(node.func, "attr", "").endswith("swith"))
        and any(
            getattr(leaf, "value", None) in names
            for leaf in ast.walk(node)
            if isinstance(leaf, ast.Constant)
        )
    ]
    assert asking == []
