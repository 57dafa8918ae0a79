"""The linear algebra of crossed random intercepts.

With b = sd u, the effects' precision is H = I + sd Z'WZ sd. Each term's own block is diagonal.
The largest, usually the vessels', is eliminated first, which leaves a small dense system.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fishidx.base import limits
from fishidx.base.arrays import Floats, Ints, renumber, sum_by
from fishidx.base.errors import DataError, ModelError
from fishidx.models.matrices.blocks import BlockMatrix, cross_totals, dense


@dataclass(frozen=True)
class Products:
    """Z'WZ in blocks."""

    first: Floats  # the diagonal of the largest term
    cross: Any  # the largest term by the others
    rest: Floats


class Groups:
    """Z: the groups of each observation. The term with most levels comes first, and in order."""

    def __init__(self, codes: Sequence[Ints], sizes: Sequence[int]) -> None:
        self.codes, self.sizes = list(codes), list(sizes)
        starts = np.cumsum([0, *sizes])
        self.slices = [slice(low, high) for low, high in itertools.pairwise(starts)]
        self.total = int(starts[-1])
        self.runs = np.bincount(codes[0])  # sums over runs are far quicker than scattered ones
        self.run_starts = np.cumsum(self.runs) - self.runs
        self.n_first, self.n_rest = self.sizes[0], self.total - self.sizes[0]
        if self.n_rest > limits.CROSSED_LEVELS:
            raise DataError(
                f"Apart from the largest, the random terms have {self.n_rest:,} levels, and the "
                f"limit is {limits.CROSSED_LEVELS:,}. Remove a term, or merge its levels."
            )
        self.rest_codes = [
            c + s - self.n_first for c, s in zip(codes[1:], starts[1:], strict=False)
        ]
        # Where each observation falls in the cross block, for each of the other terms.
        self.slots = [codes[0] * self.n_rest + own for own in self.rest_codes]
        self.n_slots = self.n_first * self.n_rest
        self.pattern: tuple[Ints, Ints] | None = None
        if self.n_slots > max(20 * len(codes[0]), 500_000):
            self._use_sparse_slots()

    def _use_sparse_slots(self) -> None:
        pairs = np.concatenate(self.slots)
        slots, self.n_slots = renumber(pairs, self.n_slots)
        distinct = np.zeros(self.n_slots, dtype=np.intp)
        distinct[slots] = pairs
        self.pattern = np.divmod(distinct, self.n_rest)
        self.slots = np.split(slots, len(self.slots))

    def per_level(self, values: Floats) -> Floats:
        """One value for each term, repeated over its levels."""
        return np.repeat(values, self.sizes)

    def per_term(self, values: Floats) -> Floats:
        return np.array([values[own].sum() for own in self.slices])

    def times(self, effects: Floats) -> Floats:
        """Z effects"""
        total = np.repeat(effects[: self.n_first], self.runs)
        for own, codes in zip(self.slices[1:], self.codes[1:], strict=True):
            total += effects[own].take(codes)
        return total

    def transpose_times(self, values: Floats) -> Floats:
        """Z' values"""
        first = np.add.reduceat(values, self.run_starts)
        rest = zip(self.codes[1:], self.sizes[1:], strict=True)
        return np.concatenate([first, *(sum_by(codes, values, size) for codes, size in rest)])

    def cross_design(self, matrix: BlockMatrix, weights: Floats) -> Floats:
        """Z' diag(weights) X"""
        pieces = zip(self.codes, self.sizes, strict=True)
        return np.vstack([matrix.totals_by(codes, size, weights) for codes, size in pieces])

    def products(self, weights: Floats) -> Products:
        if not self.n_rest:
            first = self.transpose_times(weights)
            return Products(first, np.zeros((self.n_first, 0)), np.zeros((0, 0)))
        totals, *more = (sum_by(slots, weights, self.n_slots) for slots in self.slots)
        totals, shape = sum(more, totals), (self.n_first, self.n_rest)
        cross = (
            sparse.csr_array((totals, self.pattern), shape)
            if self.pattern
            else totals.reshape(shape)
        )
        rest = np.diag(cross.sum(axis=0))
        for a, b in itertools.combinations(self.rest_codes, 2):
            pairs = dense(cross_totals(a, self.n_rest, b, self.n_rest, weights))
            rest += pairs + pairs.T
        return Products(cross.sum(axis=1) / len(self.slots), cross, rest)


class Precision:
    """H, factorised."""

    def __init__(self, groups: Groups, products: Products, sd: Floats) -> None:
        self.groups, self.sd = groups, sd
        self.rest_sd = groups.per_level(sd)[groups.n_first :]
        self.diagonal = 1 + sd[0] ** 2 * products.first
        if not (self.diagonal > 0).all():
            raise ModelError("the random effects have no mode")
        # The cross block over the root of the diagonal, so that its Gram matrix is the update.
        self.root = np.sqrt(self.diagonal)
        if not groups.n_rest:
            self.factor = products.rest
            return
        self.half = products.cross * (sd[0] / self.root)[:, None]
        self.half = self.half.tocsr() if sparse.issparse(self.half) else self.half
        schur = (products.rest - dense(self.half.T @ self.half)) * np.outer(
            self.rest_sd, self.rest_sd
        )
        self.factor = np.linalg.cholesky(schur + np.eye(groups.n_rest))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal).sum() + 2 * np.log(np.diag(self.factor)).sum())

    def solve(self, right: Floats) -> Floats:
        """H^-1 right, for a vector or a matrix."""
        root, sd = (v if right.ndim == 1 else v[:, None] for v in (self.root, self.rest_sd))
        first, rest = right[: self.groups.n_first] / root, right[self.groups.n_first :]
        if self.groups.n_rest:
            reduced = rest - sd * (self.half.T @ first)
            rest = linalg.cho_solve((self.factor, True), reduced, check_finite=False)
            first = first - self.half @ (sd * rest)
        return np.concatenate([first / root, rest])

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The diagonal of H^-1; then the parts of sd H^-1 sd that observations touch."""
        if not self.groups.n_rest:
            return 1 / self.diagonal, self.sd[0] ** 2 / self.diagonal, np.zeros(0), np.zeros(0)
        lower, _ = linalg.lapack.dpotri(self.factor, lower=True)
        inverse = lower + np.tril(lower, -1).T
        rest = inverse * np.outer(self.rest_sd, self.rest_sd)
        cross, own = self._times_at_slots(rest)
        first = (1 + own) / self.diagonal
        return np.concatenate([first, np.diag(inverse)]), self.sd[0] ** 2 * first, cross, rest

    def _times_at_slots(self, rest: Floats) -> tuple[Floats, Floats]:
        """The cross block of sd H^-1 sd at the slots, and the diagonal of half rest half'."""
        factor = -self.sd[0] / self.root
        if self.groups.pattern is None:
            product = self.half @ rest
            own = np.einsum("ij,ij->i", product, self.half)
            product *= factor[:, None]
            return product.ravel(), own
        rows, columns = self.groups.pattern
        values, own = np.empty(len(rows)), np.empty(len(factor))
        step = max(4_000_000 // len(rest), 1)
        for low in range(0, len(factor), step):
            half = self.half[low : low + step]
            product = half @ rest
            own[low : low + step] = (half * product).sum(axis=1)
            inside = slice(*np.searchsorted(rows, [low, low + step]))
            values[inside] = product[rows[inside] - low, columns[inside]]
        return values * factor[rows], own

    @property
    def inverse_diagonal(self) -> Floats:
        return self._inverse[0]

    def variances(self) -> Floats:
        """The conditional variance of each observation's random part: z' sd H^-1 sd z."""
        _, first, cross, rest = self._inverse
        groups = self.groups
        total = groups.times(np.concatenate([first, np.diag(rest) if rest.size else []]))
        for slots in groups.slots:
            total += 2 * cross.take(slots)
        for a, b in itertools.combinations(groups.rest_codes, 2):
            total += 2 * rest[a, b]
        return total


def over_sd(values: Floats, sd: Floats) -> Floats:
    """values / sd, for values that vanish as sd^2."""
    return np.divide(values, sd, out=np.zeros_like(values), where=np.abs(sd) > 1e-7)
