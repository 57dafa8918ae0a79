"""Terms that form a chain in time, such as yearly fields, beside any others.

Given the coefficients that all times share, the border, a step of the chain touches only its
neighbours. So each step is a dense block, factorised in turn, and what is left falls on the border.
Time and memory grow in proportion to the steps. The same blocks give F^-1 wherever it is needed.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.models.latent.priors import LatentTerms, Lookup, Prior
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.solvers.structures.banded import invert, take_in_band, take_symmetric
from fishidx.models.solvers.structures.step_rows import Covariances, Rows, as_sparse, join_maps


@dataclass(frozen=True)
class Products:
    steps: list[sparse.csr_array]
    cross: list[sparse.csr_array]  # each step by the border
    border: Floats


@dataclass(frozen=True)
class _Entries:
    """Those of the prior's pattern in one block: which they are, and where in the block."""

    which: Ints
    rows: Ints
    columns: Ints


class Chain:
    def __init__(self, latent: LatentTerms) -> None:
        own = [np.full(t.size, -1) if t.steps is None else t.steps for t in latent.terms]
        self.step, self.size = np.concatenate(own), latent.size
        self.n_steps = int(self.step.max()) + 1
        # Coefficients of the same rank in their terms stand together, which keeps the band narrow.
        rank = np.concatenate([np.arange(len(steps)) / len(steps) for steps in own])
        self.members = [np.flatnonzero(self.step == t) for t in range(self.n_steps)]
        self.members = [at[np.argsort(rank[at], kind="stable")] for at in self.members]
        self.border = np.flatnonzero(self.step < 0)
        self.place = np.empty(self.size, dtype=np.intp)
        for at in (*self.members, self.border):
            self.place[at] = np.arange(len(at))
        self.lookup, self.dense, self.dense_columns = join_maps(
            [term.to_rows for term in latent.terms], latent.slices
        )
        self.matrix = as_sparse(self.lookup, self.size)
        of_row = np.where(self.lookup.weight != 0, self.step[self.lookup.which], -1).max(
            axis=1, initial=-1
        )
        self.at_step = [np.flatnonzero(of_row == t) for t in range(-1, self.n_steps)]
        self.rows = [
            self.split(
                Lookup(*(own[at] for own in self.lookup)), self.dense[at], self.dense_columns
            )
            for at in self.at_step
        ]
        self._sort_pattern(*latent.pattern)

    def split(self, lookup: Lookup, dense: Floats, dense_columns: Ints) -> Rows:
        """Rows of one step, in the numbering of its block and of the border."""
        in_step = (self.step[lookup.which] >= 0).any(axis=0)
        step, border = (
            Lookup(self.place[lookup.which[:, own]], lookup.weight[:, own])
            for own in (in_step, ~in_step)
        )
        return Rows(step, border, dense, self.place[dense_columns])

    def _sort_pattern(self, rows: Ints, columns: Ints) -> None:
        def entries(first: int, second: int) -> _Entries:
            which = np.flatnonzero((of_row == first) & (of_column == second))
            return _Entries(which, self.place[rows[which]], self.place[columns[which]])

        of_row, of_column = self.step[rows], self.step[columns]
        self.n_entries, self.in_border = len(rows), entries(-1, -1)
        self.in_step = [entries(t, t) for t in range(self.n_steps)]
        self.to_next = [entries(t, t + 1) for t in range(self.n_steps)]
        self.from_next = [entries(t + 1, t) for t in range(self.n_steps)]
        reach = [np.abs(own.rows - own.columns) for own in self.in_step + self.to_next]
        for own in (own.step for own in self.rows if own.step.which.size):
            used = np.where(own.weight != 0, own.which, np.nan)
            reach.append(np.nan_to_num(np.fmax.reduce(used, axis=1) - np.fmin.reduce(used, axis=1)))
        self.band = int(max((own.max(initial=0) for own in reach), default=0))

    def times(self, b: Floats) -> Floats:
        return self.matrix @ b + self.dense @ b[self.dense_columns]

    def transpose_times(self, values: Floats) -> Floats:
        total = self.matrix.T @ values
        total[self.dense_columns] = values @ self.dense
        return total

    def cross_design(self, matrix: BlockMatrix, weights: Floats) -> Floats:
        total, step = np.zeros((self.size, matrix.width)), 2_000_000 // matrix.width + 1
        for at in (slice(start, start + step) for start in range(0, len(weights), step)):
            weighted = matrix.rows(at) * weights[at, None]
            total += self.matrix[at].T @ weighted
            total[self.dense_columns] += self.dense[at].T @ weighted
        return total

    def products(self, weights: Floats) -> Products:
        m, width = len(self.members[0]) if self.members else 0, len(self.border)
        own = [
            rows.products(weights[at], m, width)
            for rows, at in zip(self.rows, self.at_step, strict=True)
        ]
        border = sum((piece[2] for piece in own), start=sparse.csr_array((width, width)))
        return Products(
            [piece[0] for piece in own[1:]], [piece[1] for piece in own[1:]], border.toarray()
        )

    def factorise(self, products: Products, prior: Prior) -> "ChainFactor":
        return ChainFactor(self, products, prior)


def _scaled(matrix: sparse.csr_array, rows: Floats, columns: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


class ChainFactor:
    """With Y the chain's part of F and B its part by the border, `through` is Y^-1 B."""

    def __init__(self, chain: Chain, products: Products, prior: Prior) -> None:
        self.chain, self.prior = chain, prior
        self.values = prior.precision.values if prior.precision else np.ones(chain.size)
        self.scales, self.border_scale = (
            [prior.scale[at] for at in chain.members],
            prior.scale[chain.border],
        )
        self.links = [self._link(own) for own in chain.to_next]
        self.cross = [
            _scaled(own, s, self.border_scale)
            for own, s in zip(products.cross, self.scales, strict=True)
        ]
        self.inverses: list[Floats] = []  # of each step's block, less what the earlier ones explain
        self.log_determinant = 0.0
        for t, scale in enumerate(self.scales):
            block = _scaled(products.steps[t], scale, scale).toarray()
            own = chain.in_step[t]
            block[own.rows, own.columns] += self.values[own.which]
            if t and (link := self.links[t - 1]) is not None:
                block -= link.T @ (link.T @ self.inverses[-1]).T
            is_linked = t and self.links[t - 1] is not None
            self.inverses.append(self._counted(block, len(block) if is_linked else chain.band))
        self.through = self._along_chain(self.cross)
        schur = products.border * np.outer(self.border_scale, self.border_scale)
        schur[chain.in_border.rows, chain.in_border.columns] += self.values[chain.in_border.which]
        for cross, through in zip(self.cross, self.through, strict=True):
            schur -= cross.T @ through
        self.border_inverse = self._counted(schur, len(schur))

    def _counted(self, block: Floats, band: int) -> Floats:
        inverse, log_determinant = invert(block, band)
        self.log_determinant += log_determinant
        return inverse

    def _link(self, own: _Entries) -> sparse.csr_array | None:
        shape = (len(self.scales[0]),) * 2
        return (
            sparse.csr_array((self.values[own.which], (own.rows, own.columns)), shape)
            if own.which.size
            else None
        )

    def _along_chain(self, right: list) -> list[Floats]:
        """Y^-1 right, forwards and then backwards. The pieces may be sparse."""
        solved: list[Floats] = []
        for t, (own, inverse) in enumerate(zip(right, self.inverses, strict=True)):
            if t and (link := self.links[t - 1]) is not None:
                own = own - link.T @ solved[-1]
            solved.append(np.ascontiguousarray((own.T @ inverse).T))
        for t in reversed(range(len(solved))):
            if (link := self.links[t]) is not None:
                solved[t] -= self.inverses[t] @ (link @ solved[t + 1])
        return solved

    def solve(self, right: Floats) -> Floats:
        chain, result = self.chain, np.empty_like(right)
        steps = self._along_chain([right[at] for at in chain.members])
        left = right[chain.border] - sum(
            b.T @ own for b, own in zip(self.cross, steps, strict=True)
        )
        result[chain.border] = border = self.border_inverse @ left
        for at, own, through in zip(chain.members, steps, self.through, strict=True):
            result[at] = own - through @ border
        return result

    def _blocks(self, band: int) -> Iterator[tuple[int, Floats, Floats, Floats | None]]:
        """From the last step back, F^-1 within it, by the border, and by the next step.

        Within a step and by the next, only the entries in the band are right.
        """
        within, negated = np.zeros(0), -self.border_inverse
        for t in reversed(range(self.chain.n_steps)):
            by_border, by_next = self.through[t] @ negated, None
            if (link := self.links[t]) is None:
                within = self.inverses[t]
            else:
                gain = (link.T @ self.inverses[t]).T
                by_next = -gain @ within
                within = self.inverses[t] - by_next @ gain.T
                take_in_band(by_next, by_border, self.through[t + 1], band)
            whole = take_symmetric(within.copy(), by_border, self.through[t], band)
            yield t, whole, by_border, by_next

    def _covariances(self, t: int, within: Floats, by_border: Floats) -> Covariances:
        scale = self.scales[t] if t >= 0 else np.zeros(0)
        return Covariances(within, by_border, self.border_inverse, scale, self.border_scale)

    def by_step(self, n: int) -> Iterator[Covariances]:
        """For each of n times, from the last back: what the variances of new rows need."""
        if not self.chain.n_steps:
            yield from [self._covariances(-1, np.zeros((0, 0)), np.zeros((0, 0)))] * n
        for t, within, by_border, _ in self._blocks(self.chain.size):
            yield self._covariances(t, within, by_border)

    @cached_property
    def _inverse(self) -> tuple[Floats, Floats]:
        chain = self.chain
        entries, variances = np.empty(chain.n_entries), np.empty(len(chain.dense))

        def fill(own: _Entries, block: Floats) -> None:
            entries[own.which] = block[own.rows, own.columns]

        fill(chain.in_border, self.border_inverse)
        apart = self._covariances(-1, np.zeros((0, 0)), np.zeros((0, 0)))
        variances[chain.at_step[0]] = chain.rows[0].variances(apart)
        for t, within, by_border, by_next in self._blocks(chain.band):
            fill(chain.in_step[t], within)
            if by_next is not None:
                fill(chain.to_next[t], by_next)
                fill(chain.from_next[t], by_next.T)
            variances[chain.at_step[t + 1]] = chain.rows[t + 1].variances(
                self._covariances(t, within, by_border)
            )
        return entries, variances

    @property
    def inverse(self) -> Floats:
        return self._inverse[0]

    def variances(self) -> Floats:
        return self._inverse[1].copy()
