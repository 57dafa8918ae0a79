"""One year's density in each cell of a grid, with what its error and its bias need."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, ratio
from fishidx.index.inputs import Model, X, Y
from fishidx.index.parts.fitting import PartFit
from fishidx.index.predict import Prediction, predict
from fishidx.models.posterior import Modes, Parameters, Slopes
from fishidx.models.solvers.structures.chain import ChainFactor
from fishidx.models.solvers.structures.step_rows import Covariances, join_maps

Spreads = dict[Modes, Covariances]


def spreads_by_year(parts: dict[str, PartFit], model: Model, n: int) -> Iterator[Spreads]:
    """The conditional covariances of each fit with fields, from the last year back."""
    fits = (part.fit.estimates.posterior for part in parts.values() if part.fit and model.place)
    every = list(dict.fromkeys(own.modes for own in fits if own and own.modes))
    steps = [own.factor.by_step(n) for own in every if isinstance(own.factor, ChainFactor)]
    if not every:
        return itertools.repeat({})
    return (dict(zip(every, own, strict=True)) for own in zip(*steps, strict=True))


@dataclass(frozen=True)
class Surface:
    """The density is the product of the parts' means."""

    parts: dict[str, Prediction]
    presence: Prediction | None  # the chance of a catch
    cells: pd.DataFrame
    correction: Floats  # from the density at the fields' mode to its mean
    spread: Floats  # its variance, were the parameters known

    @classmethod
    def of(
        cls,
        parts: dict[str, PartFit],
        cells: pd.DataFrame,
        effort: float,
        model: Model,
        spreads: Spreads,
    ) -> "Surface":
        efforts, none = np.full(len(cells), effort), np.zeros(len(cells))
        found = {name: predict(part, cells, efforts, model) for name, part in parts.items()}
        presence = None
        if "presence" in found:
            found = _without_empty_cells(found, parts["presence"], cells)
            presence = (
                _chance(found["presence"], effort)
                if model.family.poisson_link
                else found["presence"]
            )
        surface = cls(found, presence, cells, none, none)
        return surface._corrected(spreads) if spreads else surface

    def within(self, cells: Mask) -> "Surface":
        """So that a cell with no estimate does not spoil the other regions."""
        if cells.all():
            return self
        parts = {name: own.without(~cells) for name, own in self.parts.items()}
        presence = self.presence and self.presence.without(~cells)
        return replace(
            self, parts=parts, presence=presence, correction=np.where(cells, self.correction, 0)
        )

    @cached_property
    def density(self) -> Floats:
        return np.prod([own.mean for own in self.parts.values()], axis=0)

    def _others(self, name: str) -> Floats | float:
        return next((own.mean for other, own in self.parts.items() if other != name), 1.0)

    def slopes(self, weights: Floats) -> Slopes:
        return sum(
            (own.slopes(weights * self._others(name)) for name, own in self.parts.items()), Slopes()
        )

    def _corrected(self, spreads: Spreads) -> "Surface":
        """By the closed form of Thorson and Kristensen's (2016) epsilon method."""
        correction, spread = np.zeros((2, len(self.cells)))
        for modes, known in spreads.items():
            # Parts that share their latent terms have log links, so their predictors add.
            own = {
                name: p.rows
                for name, p in self.parts.items()
                if p.rows and p.rows.posterior.modes is modes
            }
            name, maps = next(iter(own)), [each for rows in own.values() for each in rows.maps]
            part, others = self.parts[name], self._others(name)
            assert isinstance(modes.factor, ChainFactor)
            joined = join_maps([m for _, _, m in maps], [at for _, at, _ in maps], len(self.cells))
            variance = modes.factor.chain.split(*joined).variances(known)
            shift = sum(rows.times(modes.shift) for rows in own.values())
            correction += others * (0.5 * part.bend * variance + part.slope * shift)
            spread += (others * part.slope) ** 2 * variance
        return replace(self, correction=correction, spread=spread)

    def table(self) -> pd.DataFrame:
        """The density at the mode, and its CV."""
        slopes: dict[Parameters, Floats] = {}
        for name, own in self.parts.items():
            if own.rows:
                by_shape = np.nan_to_num(ratio(own.by_shape, own.slope[:, None]))
                each = (self._others(name) * own.slope)[:, None] * own.rows.by_parameters(by_shape)
                slopes[own.rows.posterior.parameters] = each + slopes.get(
                    own.rows.posterior.parameters, 0
                )
        variance = self.spread + sum(
            np.einsum("ij,ij->i", own @ p.covariance, own) for p, own in slopes.items()
        )
        cv = np.sqrt(np.expm1(np.minimum(ratio(variance, self.density**2), 700)))
        columns = {"x": self.cells[X].to_numpy(), "y": self.cells[Y].to_numpy()}
        return pd.DataFrame(columns | {"density": self.density, "cv": cv})


def _chance(groups: Prediction, effort: float) -> Prediction:
    """Of meeting any group."""
    met = groups.mean * effort
    return replace(groups, mean=-np.expm1(-met), slope=np.exp(-met) * groups.slope * effort)


def _without_empty_cells(
    found: dict[str, Prediction], presence: PartFit, cells: pd.DataFrame
) -> dict[str, Prediction]:
    """A cell in a level that never has a catch adds nothing; its positive rate is unknown."""
    empty, unknown = found["presence"].mean == 0, np.isnan(found["positive"].mean)
    for limit in (limit for limit in presence.held if limit.response == 0):
        empty |= unknown & limit.rows(cells)
    return {name: own.without(empty) for name, own in found.items()} if empty.any() else found
