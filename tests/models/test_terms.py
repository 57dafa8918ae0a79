"""The contract of a latent term, under each solver. It runs over all that are registered."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, special

from fishidx.models import likelihood as layout
from fishidx.models.fitting.driver import fit_model
from fishidx.models.fitting.laplace import Guess, Laplace
from fishidx.models.fitting.starts import first_point
from fishidx.models.likelihood import Likelihood
from fishidx.models.matrices.latent import Pattern
from fishidx.models.model import Method
from fishidx.models.prediction import NewRows
from fishidx.models.solvers.banded import BlockTridiagonal, invert
from fishidx.models.solvers.cholesky import Cholesky, Solver
from fishidx.models.solvers.crossed import BlockDiagonal
from fishidx.models.terms import KINDS
from fishidx.models.terms.fields import Matern, SpatialField, SpatiotemporalField, X, Y
from fishidx.space.lattices import mesh_around
from helpers import make_shelf
from models.engine import (
    DISTRIBUTIONS,
    JOINT,
    dense_covariance,
    dense_design,
    dense_laplace,
    eta_of,
    model_of,
)

TRIPS = make_shelf(240, years=3)[0]
FRAME = pd.DataFrame({X: TRIPS["x"], Y: TRIPS["y"], "x": TRIPS["depth"] / 100, "y": TRIPS["y"]})
FRAME = FRAME.assign(
    g=TRIPS["vessel"], h=np.array(list("abcd"))[TRIPS.index % 4], year=TRIPS["year"].astype(str)
)
FRAME = FRAME.astype(dict.fromkeys(("g", "h", "year"), "category"))
TIMES = ["2001", "2002", "2003"]


def matern(anisotropy=False, edge=30):
    points = FRAME[[X, Y]].to_numpy()
    return Matern(mesh_around(points, edge, points, TRIPS["catch"].to_numpy()), FRAME, anisotropy)


def fields(kind, spatial=True, anisotropy=False):
    shared = matern(anisotropy)
    yearly = [SpatiotemporalField(shared, "year", TIMES, kind)] if kind else []
    return [SpatialField(shared)] * spatial + yearly


TERMS = {kind.example: (kind.example, []) for kind in KINDS}
TERMS |= {
    f"beside {kind.example}": (f"{kind.example} + (1 | h) + s(y, k = 4)", []) for kind in KINDS
}
TERMS |= {text: (text, []) for text in ("s(x, k = 5)", "s(x, k = 4, by = h)", "te(x, y, k = 3)")}
TERMS |= {
    "spatial": ("1", fields(None)),
    "iid": ("(1 | g)", fields("iid")),
    "ar1": ("s(x, k = 4)", fields("ar1", anisotropy=True)),
    "random-walk": ("1", fields("random-walk", spatial=False)),
}
every = pytest.mark.parametrize("name", TERMS)


def model_with(name, family="negative-binomial", seed=1, sd=0.7):
    family, rng = (DISTRIBUTIONS | JOINT)[family], np.random.default_rng(seed)
    eta = sd * (
        np.sin(FRAME[X] / 20) + np.cos(3 * FRAME["x"]) + rng.normal(size=12)[FRAME["g"].cat.codes]
    )
    y = family.draw(rng, eta_of(family, *[0.5 + eta.to_numpy()] * family.n_predictors))
    return model_of(FRAME, y, f"year + {TERMS[name][0]}", family, latent=TERMS[name][1])


def somewhere(model):
    likelihood = Likelihood(model)
    x = first_point(likelihood, Method(classical=False), None).x
    return likelihood, x + np.random.default_rng(1).uniform(-0.2, 0.2, len(x))


@every
@pytest.mark.parametrize("family", ["tweedie", "poisson-link-gamma"])
@pytest.mark.parametrize("solver", ["chosen", "dense"])
def test_the_likelihood_and_its_gradient_are_the_textbook_ones(name, family, solver, monkeypatch):
    if solver == "dense":
        monkeypatch.setattr(layout, "_blocks", lambda t: (np.full(t.size, -1), np.zeros(t.size)))
    likelihood, x = somewhere(model_with(name, family))
    point = Laplace(likelihood, x, Guess(tolerance=1e-9))
    assert -point.value == pytest.approx(dense_laplace(likelihood, x), abs=1e-7)
    for direction in np.random.default_rng(2).normal(size=(2, len(x))):
        up, down = (
            Laplace(likelihood, x + h * direction, Guess(tolerance=1e-9)) for h in (1e-4, -1e-4)
        )
        assert point.gradient @ direction == pytest.approx((up.value - down.value) / 2e-4, abs=1e-3)
        point.hessian()
        assert_allclose(point.follow @ direction, (up.b - down.b) / 2e-4, rtol=1e-3, atol=1e-4)


def test_each_solver_is_chosen_for_its_terms():
    solvers = {name: Likelihood(model_with(name)).latent.solver for name in TERMS}
    assert all(solvers[kind.example].inner_solver is BlockDiagonal for kind in KINDS)
    assert all(solvers[kind.example].n_border == 0 for kind in KINDS)
    assert solvers["ar1"].inner_solver is BlockTridiagonal and solvers["ar1"].n_blocks == 3


@every
def test_reml_from_cross_products_is_that_of_the_general_route(name):
    model = model_with(name, "normal")
    weighted = replace(model.observations, weights=np.ones(len(FRAME)))  # which has no shortcut
    short, general = (fit_model(m) for m in (model, replace(model, observations=weighted)))
    assert short.covariances is None and general.covariances is not None
    assert short.loglik == pytest.approx(general.loglik, abs=2e-4)
    ours, theirs = short.predictors[0], general.predictors[0]
    assert_allclose(ours.beta, theirs.beta, atol=2e-3)
    assert_allclose(ours.covariance, theirs.covariance, atol=0.02 * ours.covariance.max())


@every
def test_new_rows_are_predicted_as_the_old_ones_are_with_their_conditional_variances(name):
    fit = fit_model(model_with(name), Method(classical=False))
    laid_out = fit.likelihood.layouts[0]
    rows = NewRows(fit, {0: laid_out.design.matrix(np.arange(len(FRAME))).rows()}, FRAME)
    assert_allclose(rows.eta[0], fit.eta[0], atol=1e-8)
    terms = fit.predictors[0].terms
    z = np.hstack([dense_design(fitted.term, laid_out) for fitted in terms])
    prior = z @ linalg.block_diag(*(dense_covariance(f.term, f.theta) for f in terms)) @ z.T
    weights = fit.family.derivatives(fit.model.observations.y, fit.eta).curvature
    conditional = np.linalg.solve(np.eye(len(z)) + prior * weights, prior).diagonal()
    assert_allclose(rows.conditional_covariances[0, 0], conditional, rtol=1e-4, atol=1e-6)
    sums = np.eye(len(FRAME))[:5]
    assert_allclose(
        rows.gradients({0: sums}).covariance(5).diagonal(), rows.covariances()[0, 0, :5]
    )


@every
def test_draws_have_the_prior_covariance(name):
    likelihood, x = somewhere(model_with(name))
    terms, rng = likelihood.latent.terms, np.random.default_rng(1)
    for i, term in enumerate(terms.terms):
        theta = terms.theta(i, terms.values(x[likelihood.fixed.width :]))
        root = np.linalg.cholesky(dense_covariance(term, theta))
        white = linalg.solve_triangular(
            root, np.transpose([term.draw(theta, rng) for _ in range(150)]), lower=True
        )
        assert abs(white.var() - 1) < 4 * np.sqrt(2 / white.size)
        assert abs(np.mean(white[1:] * white[:-1])) < 4 / np.sqrt(white[1:].size)


@pytest.mark.parametrize("kind", KINDS)
def test_a_level_that_no_row_has_stands_at_zero_with_the_whole_variance(kind):
    fit = fit_model(model_with(kind.example), Method(classical=False))
    (fitted,), laid_out = fit.predictors[0].terms, fit.likelihood.layouts[0]
    design = laid_out.design.matrix(np.arange(6)).rows()
    new = NewRows(fit, {0: design}, FRAME[:6].assign(g=pd.Categorical(["new"] * 6)))
    unnamed = NewRows(fit, {0: design}, FRAME[:6].drop(columns="g"))
    assert_allclose(new.eta[0], unnamed.eta[0])
    z = dense_design(fitted.term, laid_out)[:6]
    prior = (z @ dense_covariance(fitted.term, fitted.theta) @ z.T).diagonal()
    assert_allclose((new.covariances() - unnamed.covariances())[0, 0], prior, atol=1e-7)


@every
@pytest.mark.parametrize("family", ["normal", "logit", "gamma"])
def test_a_variance_of_zero_is_an_ordinary_result(name, family):
    at_zero = 0
    for seed in range(6):
        model = model_with(name, family, seed, sd=0)
        method = Method(classical=not TERMS[name][1], reml=False)
        fit = fit_model(model, method)
        plain = fit_model(model_of(FRAME, model.observations.y, "year", model.family), method)
        assert fit.loglik > plain.loglik - 1e-4
        assert np.isfinite(fit.predictors[0].covariance).all()
        at_zero += (fit.theta == 0).any() or fit.at_bound.any()
    assert at_zero


@pytest.mark.parametrize(
    ("n", "size", "border", "links"),
    [(0, 1, 30, 0), (700, 1, 300, 0), (90, 3, 7, 0), (3, 150, 0, 0), (4, 60, 200, 1), (9, 5, 4, 3)],
)
def test_a_solver_gives_what_the_dense_matrix_gives(n, size, border, links):
    rng = np.random.default_rng(1)
    blocks = np.r_[np.repeat(np.arange(n), size)[1:], np.full(border, -1)]  # the first is short
    rng.shuffle(blocks)
    rows, columns = rng.integers(len(blocks), size=(2, 4000))
    near = (np.abs(blocks[rows] - blocks[columns]) <= links) | (
        np.minimum(blocks[rows], blocks[columns]) < 0
    )
    every = np.arange(len(blocks))
    pattern = Pattern(np.r_[rows[near], every], np.r_[columns[near], every], len(blocks))
    values = np.r_[rng.normal(size=near.sum()), np.full(len(blocks), 60)]
    matrix = pattern.times(values, np.eye(len(blocks)))
    cholesky, inverse = Cholesky(Solver(pattern, blocks, every), values), np.linalg.inv(matrix)
    assert cholesky.log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])
    assert_allclose(cholesky.solve(np.eye(len(blocks))), inverse, atol=1e-12)
    assert_allclose(cholesky.inverse, inverse[pattern.rows, pattern.columns], atol=1e-12)
    others = np.nonzero(blocks[:, None] == blocks)
    assert_allclose(cholesky.inverse_at(Pattern(*others, len(blocks))), inverse[others], atol=1e-12)


@pytest.mark.parametrize(("size", "band"), [(200, 5), (333, 70), (100, 99)])
def test_a_banded_inverse_is_the_inverse(size, band):
    root = np.triu(np.tril(np.random.default_rng(1).normal(size=(size, size))), -band)
    matrix = root @ root.T + np.eye(size)
    inverse, log_determinant = invert(matrix.copy(), band)
    assert_allclose(inverse @ matrix, np.eye(size), atol=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_a_field_has_the_variance_and_the_range_of_a_matern_field():
    field = matern(edge=1.5)
    vertices = field.mesh.vertices
    centre = np.linalg.norm(vertices - 50, axis=1).argmin()
    distance = np.linalg.norm(vertices - vertices[centre], axis=1)
    covariance = field.precision({"range": np.log(20)}).solve(1.0 * (distance == 0))
    assert covariance[centre] == pytest.approx(1, rel=0.05)
    at_range = covariance[np.abs(distance - 20) < 0.5].mean()
    assert at_range == pytest.approx(8**0.5 * special.k1(8**0.5), rel=0.05)


@pytest.mark.parametrize(
    ("kind", "in_time"),
    [
        ("iid", np.eye(3)),
        ("ar1", linalg.toeplitz(0.6 ** np.arange(3))),
        ("random-walk", np.minimum.outer([1, 2, 3], [1, 2, 3])),
    ],
)
def test_spatiotemporal_fields_follow_each_other_as_stated(kind, in_time):
    (field,) = fields(kind, spatial=False)
    theta = {"sd_spatiotemporal": 1, "range": 4} | (
        {"rho": np.arctanh(0.6)} if kind == "ar1" else {}
    )
    covariance, m = dense_covariance(field, theta), field.n_vertices
    assert_allclose(covariance, np.kron(in_time, covariance[:m, :m]), atol=1e-8)
