"""The joint prior of a model's latent terms, and its derivatives in their parameters.

A standard deviation s is searched as t = log(1 + s^2 / c). That is the variance near zero, where
t = 0 is an ordinary bound, and the log of the variance further out, where the likelihood is then
close to a parabola.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fishidx.base.arrays import Floats, Mask, slices_of, sum_by
from fishidx.base.parallel import cached
from fishidx.models.matrices.latent import Pattern
from fishidx.models.terms.term import LatentTerm, Parameter, Theta

_KNEE = 0.003  # c
_LEAST_SD = 1e-4  # stands for zero, where the gradient could not be computed
SD_BOUNDS = 0.0, 25.0
_STEP = 1e-4


def sd_of(t: Floats) -> Floats:
    return np.sqrt(_LEAST_SD**2 + _KNEE * np.expm1(t))


def sd_link(sd: Floats | float) -> Floats:
    return np.log1p(np.square(sd) / _KNEE)


def sd_derivative(t: Any) -> Any:
    return _KNEE * np.exp(t) / (2 * sd_of(t))


class _Value(NamedTuple):
    """One term at one value of its parameters."""

    scale: Floats
    factors: tuple | None
    entries: Floats  # of P
    log_determinant: float

    def covariance_times(self, values: Floats) -> Floats:
        """s P^-1 s values"""
        values = self.scale * values
        if self.factors:
            outer, inner = self.factors
            values = inner.solve(outer.solve(values.reshape(outer.size, -1)).T).T.ravel()
        return self.scale * values


class _Entries:
    """Those of one term's P on or above the diagonal. The diagonal counts half."""

    def __init__(self, term: LatentTerm) -> None:
        self.term = term
        self.rows = self.columns = np.arange(term.size)
        # At no value of the parameters are there more entries than at an arbitrary one.
        if factors := term.precision({p.name: p.start + 0.123 for p in term.parameters}):
            self.places = outer, inner = [factor.matrix.nonzero() for factor in factors]
            rows, columns = (
                np.add.outer(a.astype(np.intp) * factors[1].size, b).ravel()
                for a, b in zip(outer, inner, strict=True)
            )
            self.upper = np.flatnonzero(rows <= columns)
            self.rows, self.columns = rows[self.upper], columns[self.upper]
        self.share = np.where(self.rows == self.columns, 0.5, 1.0)

    def at(self, theta: Theta) -> _Value:
        scale, factors = self.term.scale(theta), self.term.precision(theta)
        if not self.term.parameters:  # a flat prior, which has no constant of 2 pi
            return _Value(scale, None, 0 * self.share, self.term.size * np.log(2 * np.pi))
        if factors is None:
            return _Value(scale, None, self.share, 0.0)
        (outer, inner), pairs = factors, zip(factors, self.places, strict=True)
        entries = np.outer(*(factor.matrix[places] for factor, places in pairs)).ravel()
        log_determinant = inner.size * outer.log_determinant + outer.size * inner.log_determinant
        return _Value(scale, factors, entries[self.upper] * self.share, log_determinant)


class Terms:
    """The latent terms, each with the number of its predictor, and their parameters."""

    def __init__(self, terms: Sequence[tuple[int, LatentTerm]]) -> None:
        self.predictors, self.terms = [k for k, _ in terms], [term for _, term in terms]
        self.slices = slices_of([term.size for term in self.terms])
        self.size = self.slices[-1].stop
        keyed = [{(-1 if p.is_shared else k, p.name): p for p in t.parameters} for k, t in terms]
        every = {key: parameter for of_term in keyed for key, parameter in of_term.items()}
        self.keys: list[tuple[int, str]] = list(every)
        self.parameters: list[Parameter] = list(every.values())
        self.numbers = [[self.keys.index(key) for key in of_term] for of_term in keyed]
        self.is_sd = np.array([p.bounds is None for p in self.parameters], dtype=bool)
        self.bounds = np.array([p.bounds or SD_BOUNDS for p in self.parameters]).reshape(-1, 2)
        self.entries = [_Entries(term) for term in self.terms]
        self.entry_slices = slices_of([len(entries.rows) for entries in self.entries])
        pairs = zip(self.entries, self.slices, strict=True)
        rows, columns = np.hstack([np.add([e.rows, e.columns], at.start) for e, at in pairs])
        self.pattern = Pattern(rows, columns, self.size)

    def searched(self, values: Floats) -> Floats:
        return np.where(self.is_sd, sd_link(values), values)

    def values(self, x: Floats, unit: float = 1.0) -> Floats:
        """The parameters as the terms know them, with each SD in this unit or exactly zero."""
        return np.where(self.is_sd, sd_of(np.abs(x)) * unit * (x > 0), x)

    def theta(self, i: int, values: Floats) -> dict[str, float]:
        return {self.parameters[j].name: float(values[j]) for j in self.numbers[i]}

    def unidentified(self, x: Floats) -> Mask:
        """The parameters, such as a range, of terms whose variance is zero."""
        unidentified = ~self.is_sd
        for numbers in self.numbers:
            if (x[numbers][self.is_sd[numbers]] > 0).any():
                unidentified[numbers] = False
        return unidentified


class Prior:
    def __init__(self, terms: Terms, x: Floats) -> None:
        self.terms, self.x = terms, x
        self.values = np.where(terms.is_sd, sd_of(np.abs(x)), x)
        parts = [entries.at(terms.theta(i, self.values)) for i, entries in enumerate(terms.entries)]
        self.scale = np.concatenate([part.scale for part in parts])
        self.entries = np.concatenate([part.entries for part in parts])
        self.log_determinant = sum(part.log_determinant for part in parts)

    def times(self, u: Floats) -> Floats:
        """P u"""
        if len(self.entries) == len(u):  # P is diagonal, and its diagonal counts half
            return 2 * self.entries * u
        return self.terms.pattern.times(self.entries, u)

    def shrinkage(self, inverse: Floats) -> Floats:
        """The diagonal of I - F^-1 P: how much of each coefficient the data decide."""
        rows, columns, size = self.terms.pattern
        products = inverse * self.entries
        return 1 - sum_by(rows, products, size) - sum_by(columns, products, size)

    def _neighbours(self) -> Iterator[tuple[int, int, _Value, _Value, float]]:
        """Each term on both sides of each of its parameters, and the distance between the two."""
        terms = self.terms
        for i, numbers in enumerate(terms.numbers):
            for j in numbers:
                step = _STEP * (self.values[j] if terms.is_sd[j] else 1.0)
                moved = (self.values + h * (np.arange(len(self.x)) == j) for h in (step, -step))
                up, down = (terms.entries[i].at(terms.theta(i, values)) for values in moved)
                yield i, j, up, down, 2 * step / (sd_derivative(self.x[j]) if terms.is_sd[j] else 1)

    @cached
    def neighbours(self) -> list[tuple[int, int, _Value, _Value, float]]:
        return list(self._neighbours())

    def gradient(self, by_scale: Floats, by_entry: Floats) -> Floats:
        """Of -log|P| / 2 plus a function with these derivatives in s and in the entries of P."""
        terms, total = self.terms, np.zeros(len(self.x))
        for i, j, up, down, distance in self.neighbours:
            change = by_scale[terms.slices[i]] @ (up.scale - down.scale)
            change += by_entry[terms.entry_slices[i]] @ (up.entries - down.entries)
            total[j] += (change - (up.log_determinant - down.log_determinant) / 2) / distance
        return total

    def directions(self, totals: Floats) -> Floats:
        """The derivatives of G totals, with G the covariance of b: a column for each parameter."""
        result = np.zeros((self.terms.size, len(self.x)))
        for i, j, up, down, distance in self.neighbours:
            at = self.terms.slices[i]
            result[at, j] = up.covariance_times(totals[at]) - down.covariance_times(totals[at])
            result[at, j] /= distance
        return result
