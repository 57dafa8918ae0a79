"""The engine's algebra, likelihood and gradient, against dense matrices and differences."""

import numpy as np
import pytest
from scipy import linalg
from statsmodels.tools.numdiff import approx_fprime

from fishidx.models import together
from fishidx.models.formula import parse_formula
from fishidx.models.latent.matern import FieldSettings
from fishidx.models.latent.priors import Lookup
from fishidx.models.sample import Sample
from fishidx.models.setup import Setup
from fishidx.models.solvers.laplace import Laplace
from fishidx.models.solvers.structures.banded import invert
from fishidx.models.solvers.structures.step_rows import as_sparse
from fishidx.space.lattices import mesh_around
from helpers import DISTRIBUTIONS, make_shelf, with_fields

TRIPS = make_shelf(300, years=3)[0].astype({"year": "category", "vessel": "category"})
MODELS = [
    ("x + (1 | vessel) + (1 | year)", None),
    ('s(depth, k = 5) + te(x, y, k = 3) + s(hours, bs = "cr", k = 4, by = year) + year', None),
    ("s(depth, k = 5) + (1 | vessel) + (1 | year)", None),
    ("year", (True, "iid", False)),
    ("s(depth, k = 5) + (1 | vessel)", (True, "ar1", True)),
    ("(1 | vessel)", (False, "random-walk", False)),
    ("year", (True, "none", True)),
]


def laid_out(formula, fields, edge=60, trips=TRIPS):
    if fields:
        mesh = mesh_around(trips[["x", "y"]].to_numpy(), edge)
        fields = FieldSettings(mesh, ("x", "y", "year"), ["2001", "2002", "2003"], *fields)
    setup = Setup.of(Sample(trips, 1.0 * trips["count"].to_numpy()), parse_formula(formula), fields)
    latent = setup.latent()
    theta = np.array([own.start for own in latent.terms.parameters])
    return setup, latent, theta + np.linspace(0.1, 0.3, len(theta))


def dense_rows(term):
    own = term.to_rows
    return as_sparse(own, term.size).toarray() if isinstance(own, Lookup) else own.rows()


def dense_precision(prior):
    if prior.precision is None:
        return np.eye(len(prior.scale))
    matrix = np.zeros((len(prior.scale),) * 2)
    matrix[prior.pattern] = prior.precision.values
    return matrix


def assert_as_dense(latent, theta):
    prior, rng = latent.terms.at(theta), np.random.default_rng(1)
    z = np.hstack([dense_rows(term) for term in latent.terms.terms]) * prior.scale
    weights = rng.random(len(z))
    whole = z.T * weights @ z + dense_precision(prior)
    factor = latent.structure.factorise(latent.structure.products(weights), prior)
    inverse = np.linalg.inv(whole)
    assert factor.log_determinant == pytest.approx(np.linalg.slogdet(whole)[1])
    np.testing.assert_allclose(factor.solve(z[:2].T.copy()), inverse @ z[:2].T, atol=1e-8)
    np.testing.assert_allclose(factor.inverse, inverse[prior.pattern], atol=1e-8)
    np.testing.assert_allclose(factor.variances(), (z @ inverse * z).sum(axis=1))


@pytest.mark.parametrize(("formula", "fields"), MODELS)
def test_each_solver_agrees_with_the_dense_matrix(formula, fields):
    assert_as_dense(*laid_out(formula, fields, edge=8)[1:])


@pytest.mark.parametrize("sizes", [[30], [30, 7, 4], [1500, 600], [1500, 400, 3]])
def test_many_crossed_levels_agree_with_the_dense_matrix(sizes):
    rng, trips = np.random.default_rng(1), make_shelf(3000)[0]
    groups = {f"g{i}": rng.permutation(3000) % size for i, size in enumerate(sizes)}
    formula = " + ".join(f"(1 | {name})" for name in groups)
    _, latent, theta = laid_out(formula, None, trips=trips.assign(**groups))
    assert (latent.structure.groups.pattern is not None) == (sizes[0] > 1000)
    assert_as_dense(latent, theta)


@pytest.mark.parametrize(("size", "band"), [(200, 5), (333, 70), (100, 99)])
def test_a_banded_inverse_is_the_inverse(size, band):
    root = np.triu(np.tril(np.random.default_rng(1).normal(size=(size, size))), -band)
    matrix = root @ root.T + np.eye(size)
    inverse, log_determinant = invert(matrix.copy(), band)
    np.testing.assert_allclose(inverse @ matrix, np.eye(size), atol=1e-9)
    assert log_determinant == pytest.approx(np.linalg.slogdet(matrix)[1])


def test_a_field_has_the_variance_and_the_range_of_a_matern_field():
    setup, latent, _ = laid_out("year", (True, "none", False), edge=4)
    covariance = np.linalg.inv(dense_precision(latent.terms.at(np.array([1, np.log(32)]))))
    vertices = setup.fields.mesh.vertices
    centre = np.linalg.norm(vertices - 50, axis=1).argmin()
    at_range = np.abs(np.linalg.norm(vertices - vertices[centre], axis=1) - 32) < 1
    assert covariance[centre, centre] == pytest.approx(1, rel=0.12)
    assert covariance[centre, at_range].mean() == pytest.approx(0.14, rel=0.15)


@pytest.mark.parametrize(
    ("kind", "in_time"),
    [
        ("iid", np.eye(3)),
        ("ar1", linalg.toeplitz(0.6 ** np.arange(3))),
        ("random-walk", np.minimum.outer([1, 2, 3], [1, 2, 3])),
    ],
)
def test_yearly_fields_follow_each_other_as_stated(kind, in_time):
    theta = np.array([1, 4, *[np.arctanh(0.6)] * (kind == "ar1")])
    prior = laid_out("year", (False, kind, False))[1].terms.at(theta)
    covariance = np.linalg.inv(dense_precision(prior))
    m = len(covariance) // 3
    np.testing.assert_allclose(covariance, np.kron(in_time, covariance[:m, :m]), atol=1e-8)
    assert prior.precision.log_determinant == pytest.approx(-np.linalg.slogdet(covariance)[1])


def assert_exact_gradient(objective, x):
    objective.tolerance = 1e-10
    differences = approx_fprime(x, lambda own: objective.evaluate(own)[0], 1e-5, centered=True)
    np.testing.assert_allclose(objective.evaluate(x)[1], differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", ["negative-binomial", "tweedie"])
@pytest.mark.parametrize(("formula", "fields"), MODELS)
def test_the_gradient_is_that_of_the_likelihood(formula, fields, name):
    (setup, latent, theta), family = laid_out(formula, fields), DISTRIBUTIONS[name]
    objective = Laplace(setup.matrix, latent, setup.cells, family, setup.design.sample.response)
    assert_exact_gradient(objective, np.r_[np.full(setup.matrix.width, 0.1), theta, family.shape])


def test_the_gradient_under_the_poisson_link_is_that_of_the_likelihood(monkeypatch):
    class CheckedError(Exception):
        pass

    def check(problems, precise):
        assert_exact_gradient(*problems[0])
        raise CheckedError

    monkeypatch.setattr(together, "solve_together", check)
    with pytest.raises(CheckedError):
        with_fields(
            TRIPS, family="poisson-link-gamma", catch="catch", formula="year + (1 | vessel)"
        )
