"""Crossed random intercepts, and smooths.

The largest grouping's block of F, usually the vessels', is diagonal. It is eliminated first, which
leaves a small dense system.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from fishidx.base import limits
from fishidx.base.arrays import Floats, Ints, renumber, sum_by
from fishidx.base.errors import DataError, ModelError
from fishidx.models.latent.priors import LatentTerms, Lookup, Prior
from fishidx.models.matrices.blocks import BlockMatrix, cross_totals, dense


@dataclass(frozen=True)
class Products:
    """Z'WZ in blocks."""

    first: Floats  # the diagonal of the largest grouping
    cross: Any  # the largest grouping by the other groupings, and then the smooths
    rest: Floats


class Groups:
    """The groups of each observation. The grouping with most levels comes first, and in order."""

    def __init__(self, codes: Sequence[Ints], sizes: Sequence[int], may_be_sparse: bool) -> None:
        self.codes, self.sizes = list(codes), list(sizes)
        starts = np.cumsum([0, *sizes])
        self.slices = [slice(low, high) for low, high in itertools.pairwise(starts)]
        self.runs = np.bincount(codes[0])  # sums over runs are far quicker than scattered ones
        self.run_starts = np.cumsum(self.runs) - self.runs
        self.n_first, self.n_rest = self.sizes[0], sum(self.sizes[1:])
        if self.n_rest > limits.CROSSED_LEVELS:
            raise DataError(
                f"Apart from the largest, the random terms have {self.n_rest:,} levels, and the "
                f"limit is {limits.CROSSED_LEVELS:,}. Remove a term, or merge its levels."
            )
        self.rest_codes = [
            c + s - self.n_first for c, s in zip(codes[1:], starts[1:], strict=False)
        ]
        # Where each observation falls in the cross block, for each of the other groupings.
        self.slots = [codes[0] * self.n_rest + own for own in self.rest_codes]
        self.n_slots = self.n_first * self.n_rest
        self.pattern: tuple[Ints, Ints] | None = None
        if may_be_sparse and self.n_slots > max(20 * len(codes[0]), 500_000):
            self._use_sparse_slots()

    def _use_sparse_slots(self) -> None:
        pairs = np.concatenate(self.slots)
        slots, self.n_slots = renumber(pairs, self.n_slots)
        distinct = np.zeros(self.n_slots, dtype=np.intp)
        distinct[slots] = pairs
        self.pattern = np.divmod(distinct, self.n_rest)
        self.slots = np.split(slots, len(self.slots))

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


class Crossed:
    """Its terms are groupings, the largest first, and then smooths. P is the identity."""

    def __init__(self, latent: LatentTerms) -> None:
        maps = [(term.to_rows, term.size) for term in latent.terms]
        grouped = [(own.which[:, 0], size) for own, size in maps if isinstance(own, Lookup)]
        self.n_levels = sum(size for _, size in grouped)
        blocks = [
            replace(block, columns=block.columns + at.start - self.n_levels)
            for (own, _), at in zip(maps, latent.slices, strict=True)
            if isinstance(own, BlockMatrix)
            for block in own.blocks
        ]
        self.smooths = BlockMatrix(blocks, latent.size - self.n_levels) if blocks else None
        codes, sizes = [own for own, _ in grouped], [size for _, size in grouped]
        self.groups = Groups(codes, sizes, not blocks) if grouped else None

    def times(self, b: Floats) -> Floats:
        if self.smooths is None:
            assert self.groups is not None
            return self.groups.times(b)
        total = self.smooths.times(b[self.n_levels :])
        return total + self.groups.times(b) if self.groups else total

    def transpose_times(self, values: Floats) -> Floats:
        return np.concatenate(
            [own.transpose_times(values) for own in (self.groups, self.smooths) if own]
        )

    def cross_design(self, matrix: BlockMatrix, weights: Floats) -> Floats:
        pieces = [self.groups.cross_design(matrix, weights)] if self.groups else []
        return np.vstack(pieces + ([self.smooths.cross(matrix, weights)] if self.smooths else []))

    def products(self, weights: Floats) -> Products:
        if self.smooths is None:
            assert self.groups is not None
            return self.groups.products(weights)
        own = self.smooths.gram(weights)
        if self.groups is None:
            return Products(np.zeros(0), np.zeros((0, len(own))), own)
        plain = self.groups.products(weights)
        first, rest = np.split(self.groups.cross_design(self.smooths, weights), [len(plain.first)])
        every = np.block([[plain.rest, rest], [rest.T, own]])
        return Products(plain.first, np.hstack([plain.cross, first]), every)

    def factorise(self, products: Products, prior: Prior) -> "CrossedFactor":
        return CrossedFactor(self, products, prior)


class CrossedFactor:
    def __init__(self, crossed: Crossed, products: Products, prior: Prior) -> None:
        self.crossed, self.prior, self.n_first = crossed, prior, len(products.first)
        self._inverted: tuple[Floats, Floats, Floats, Floats] | None = None
        self.first_sd, self.rest_sd = np.split(prior.scale, [self.n_first])
        self.diagonal = 1 + self.first_sd**2 * products.first
        if not (self.diagonal > 0).all():
            raise ModelError("the random effects have no mode")
        # The cross block over the root of the diagonal, so that its Gram matrix is the update.
        self.root = np.sqrt(self.diagonal)
        if not len(self.rest_sd):
            self.factor = products.rest
            return
        self.half = products.cross * (self.first_sd / self.root)[:, None]
        self.half = self.half.tocsr() if sparse.issparse(self.half) else self.half
        schur = (products.rest - dense(self.half.T @ self.half)) * np.outer(
            self.rest_sd, self.rest_sd
        )
        self.factor = np.linalg.cholesky(schur + np.eye(len(schur)))

    @property
    def log_determinant(self) -> float:
        return float(np.log(self.diagonal).sum() + 2 * np.log(np.diag(self.factor)).sum())

    def solve(self, right: Floats) -> Floats:
        root, sd = (v if right.ndim == 1 else v[:, None] for v in (self.root, self.rest_sd))
        first, rest = right[: self.n_first] / root, right[self.n_first :]
        if len(sd):
            reduced = rest - sd * (self.half.T @ first)
            rest = linalg.cho_solve((self.factor, True), reduced, check_finite=False)
            first = first - self.half @ (sd * rest)
        return np.concatenate([first / root, rest])

    @property
    def _inverse(self) -> tuple[Floats, Floats, Floats, Floats]:
        if self._inverted is None:  # `cached_property` would make threads wait for each other
            self._inverted = self._invert()
        return self._inverted

    def _invert(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The diagonal of F^-1; then the parts of s F^-1 s that observations touch."""
        if not len(self.rest_sd):
            none = np.zeros((0, 0))
            return 1 / self.diagonal, self.first_sd**2 / self.diagonal, none, none
        lower, _ = linalg.lapack.dpotri(self.factor, lower=True)
        inverse = lower + np.tril(lower, -1).T
        rest = inverse * np.outer(self.rest_sd, self.rest_sd)
        cross, own = self._cross_block(rest)
        first = (1 + own) / self.diagonal
        return np.concatenate([first, np.diag(inverse)]), self.first_sd**2 * first, cross, rest

    def _cross_block(self, rest: Floats) -> tuple[Floats, Floats]:
        """That of s F^-1 s, whole or at the sparse slots; and the diagonal of half rest half'."""
        factor, groups = -self.first_sd / self.root, self.crossed.groups
        if groups is None or groups.pattern is None:
            product = self.half @ rest
            own = np.einsum("ij,ij->i", product, self.half)
            product *= factor[:, None]
            return product, own
        rows, columns = groups.pattern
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
    def inverse(self) -> Floats:
        return self._inverse[0]

    def variances(self) -> Floats:
        _, first, cross, rest = self._inverse
        groups, smooths = self.crossed.groups, self.crossed.smooths
        if smooths is None:
            assert groups is not None
            return _of_groups(groups, first, cross, rest)
        if groups is None:
            return smooths.quadratic_forms(rest)
        n = groups.n_rest
        total = _of_groups(groups, first, cross[:, :n], rest[:n, :n])
        total += smooths.quadratic_forms(rest[n:, n:])
        total += 2 * smooths.paired_with(cross[:, n:], groups.codes[0])
        for codes in groups.rest_codes:
            total += 2 * smooths.paired_with(rest[:n, n:], codes)
        return total


def _of_groups(groups: Groups, first: Floats, cross: Floats, rest: Floats) -> Floats:
    total = groups.times(np.concatenate([first, np.diag(rest)]))
    for slots in groups.slots:
        total += 2 * cross.take(slots)
    for a, b in itertools.combinations(groups.rest_codes, 2):
        total += 2 * rest[a, b]
    return total
