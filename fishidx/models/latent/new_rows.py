"""A fit's linear predictor at new cells, with its latent terms and its errors."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask
from fishidx.models.fit import Fit
from fishidx.models.latent.priors import LatentTerm, Lookup
from fishidx.models.posterior import Modes, Posterior, Slopes, Unsampled


@dataclass(frozen=True)
class LatentRows:
    fit: Fit
    posterior: Posterior
    design: Floats
    cells: pd.DataFrame
    maps: list[tuple[LatentTerm, slice, Lookup | Floats]]  # of the terms that do not stand at zero

    @classmethod
    def of(cls, fit: Fit, design: Floats, cells: pd.DataFrame) -> "LatentRows":
        posterior = fit.estimates.posterior
        assert posterior is not None
        maps = [(term, at, term.new_rows(cells, design)) for term, at in posterior.terms]
        return cls(
            fit, posterior, design, cells, [(t, at, own) for t, at, own in maps if own is not None]
        )

    def times(self, values: Floats) -> Floats:
        """Z values, for a vector or a matrix with a row for each latent coefficient."""
        total = np.zeros((len(self.design), *values.shape[1:]))
        for _, at, own in self.maps:
            total += own.times(values[at]) if isinstance(own, Lookup) else own @ values[at]
        return total

    def predictor(self) -> Floats:
        fixed, modes = (
            self.design @ (self.fit.beta * ~self.fit.design.penalised),
            self.posterior.modes,
        )
        return fixed + self.times(modes.b) if modes else fixed

    def by_parameters(self, by_shape: Floats) -> Floats:
        """The predictor's whole slope in each parameter, and a row for each cell."""
        own, modes = self.posterior.by_parameters(self.design, by_shape), self.posterior.modes
        return own + self.times(modes.by_parameters) if modes else own

    def variances(self) -> Floats:
        """Of the predictor, without the part of the random effects' error that is their own."""
        if all(term.is_curve for term, _, _ in self.maps):
            return self.fit.variances(self.design)
        slopes = self.by_parameters(np.zeros((len(self.design), len(self.posterior.of_shape))))
        return np.einsum("ij,ij->i", slopes @ self.posterior.parameters.covariance, slopes)

    def covariances(self, other: "LatentRows") -> Floats:
        """Of each cell's predictor with its own in the same fit, from every source of error."""
        ours, theirs = (
            own.by_parameters(np.zeros((len(own.design), len(own.posterior.of_shape))))
            for own in (self, other)
        )
        total = np.einsum("ij,ij->i", ours @ self.posterior.parameters.covariance, theirs)
        if modes := self.posterior.modes:
            solved = modes.factor.solve(other._scaled_map(modes))
            total += np.einsum("ij,ij->j", self._scaled_map(modes), solved)
            for at, new in self.new_levels() if other is self else ():
                total += new * modes.scale[at][0] ** 2
        return total

    def _scaled_map(self, modes: Modes) -> Floats:
        """s Z', with a column for each cell."""
        turned, every = np.zeros((len(modes.b), len(self.design))), np.arange(len(self.design))
        for _, at, own in self.maps:
            if isinstance(own, Lookup):
                np.add.at(turned, (own.which + at.start, every[:, None]), own.weight)
            else:
                turned[at] = own.T
        return turned * modes.scale[:, None]

    def new_levels(self) -> list[tuple[slice, Mask]]:
        """For each random term, the cells of a level that no row has."""
        looked = [(at, own) for term, at, own in self.maps if term.named_by]
        return [(at, own.weight[:, 0] == 0) for at, own in looked if isinstance(own, Lookup)]

    def slopes(self, weights: Floats, by_shape: Floats) -> Slopes:
        """Of a weighted sum of the predictors."""
        modes = self.posterior.modes
        by_latent = np.zeros(len(modes.b) if modes else 0)
        for term, at, own in self.maps:
            by_latent[at] = (
                own.transpose_times(weights, term.size)
                if isinstance(own, Lookup)
                else weights @ own
            )
        return self.posterior.slopes(weights @ self.design, by_shape, by_latent) + self._unsampled(
            weights
        )

    def _unsampled(self, weights: Floats) -> Slopes:
        """A level that no row has stands at zero, with its term's whole variance."""
        found, modes = defaultdict[Unsampled, Floats](lambda: np.zeros(1)), self.posterior.modes
        for term, at, own in self.maps:
            if modes and term.named_by and isinstance(own, Lookup):
                new = np.flatnonzero(own.weight[:, 0] == 0)
                levels = zip(*(self.cells[name].array[new] for name in term.named_by), strict=True)
                for level, weight in zip(levels, weights[new], strict=True):
                    found[Unsampled((id(term), level), float(modes.scale[at][0]))] += weight
        return Slopes(dict(found))
