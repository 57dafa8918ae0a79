"""Maximise likelihoods that may share parameters, and take the error of all of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fishidx.base import messages
from fishidx.base.arrays import Floats, Ints, Mask, sum_by
from fishidx.base.errors import ModelError
from fishidx.models.latent.matern import SHARED
from fishidx.models.posterior import Modes, Parameters
from fishidx.models.solvers.laplace import Laplace
from fishidx.models.solvers.minimize import Minimum, minimize
from fishidx.models.solvers.mixed import invert_free, modes_of, settled

Problem = tuple[Laplace, Floats]  # with its start
_PRECISE, _ROUGH = 1e-6, 1e-3


@dataclass(frozen=True)
class Solved:
    objective: Laplace
    x: Floats
    index: Ints  # each of its parameters, among those of `parameters`
    at_bound: Mask
    loglik: float
    iterations: int
    parameters: Parameters
    modes: Modes | None


def solve_together(problems: Sequence[Problem], precise: bool) -> list[Solved]:
    shares = any(own.name in SHARED for objective, _ in problems for own in objective.parameters)
    lots = [problems] if shares else [[own] for own in problems]
    return [solved for lot in lots for solved in _Sum(lot).solve(precise)]


class _Sum:
    def __init__(self, problems: Sequence[Problem]) -> None:
        self.objectives, self.names = [own for own, _ in problems], list[str]()
        self.indices = [self._number(objective) for objective in self.objectives]
        self.size = len(self.names)
        self.start, self.lower, self.upper = np.zeros((3, self.size))
        for (objective, x), at in zip(problems, self.indices, strict=True):
            self.start[at], (self.lower[at], self.upper[at]) = x, objective.bounds()
        self.found: list[tuple[float, Floats]] = []
        self.last = np.zeros(0)
        self.steps: Iterator[None] = iter(())

    def _number(self, objective: Laplace) -> Ints:
        names = ["a fixed effect"] * objective.matrix.width + [
            own.name for own in objective.parameters
        ]
        index = []
        for name in names + [f"the {objective.family.name} shape"] * len(objective.family.shape):
            if name not in SHARED or name not in self.names:
                self.names.append(name)
            index.append(self.names.index(name) if name in SHARED else len(self.names) - 1)
        return np.array(index)

    def evaluate(self, x: Floats) -> tuple[float, Floats]:
        next(self.steps, None)
        self.found = [
            own.evaluate(x[at]) for own, at in zip(self.objectives, self.indices, strict=True)
        ]
        gradient = sum_by(
            np.concatenate(self.indices), np.concatenate([own for _, own in self.found]), self.size
        )
        self.last = np.abs(gradient)
        return sum(value for value, _ in self.found), gradient

    def hessian(self, x: Floats, gradient: Floats, exact: bool) -> Floats:
        total = np.zeros((self.size, self.size))
        for own, at, (_, slope) in zip(self.objectives, self.indices, self.found, strict=True):
            np.add.at(total, np.ix_(at, at), own.hessian(x[at], slope, exact))
        return total

    def solve(self, precise: bool) -> list[Solved]:
        for own in self.objectives:
            own.tolerance = 1e-6
        self.steps = messages.track(iter(lambda: None, 1), "Fitting", None)
        try:
            first = np.clip(self.start, self.lower, self.upper)
            best = minimize(self, first, self.lower, self.upper, _PRECISE if precise else _ROUGH)
        except ModelError as error:
            name = self.names[int(np.argmax(self.last))] if self.last.size else "the start"
            raise ModelError(f"{error}; the likelihood is steepest in {name}") from error
        finally:
            getattr(self.steps, "close", lambda: None)()
        return self._solved(best, precise)

    def _solved(self, best: Minimum, precise: bool) -> list[Solved]:
        x, used, hessian = best.x.copy(), np.zeros(self.size, dtype=bool), best.hessian.copy()
        for own, at in zip(self.objectives, self.indices, strict=True):
            p, idle = own.matrix.width, np.zeros(len(at), dtype=bool)
            if own.latent:
                theta = at[p : p + len(own.parameters)]
                x[theta] = settled(
                    own.latent.terms, x[theta], np.diag(hessian)[theta], 100 * _PRECISE
                )
                idle[p : p + len(theta)] = own.latent.terms.idle(x[theta])
                if precise:
                    block = own.fixed_block(len(at)) + own.determinant_block()
                    hessian[np.ix_(at[:p], at[:p])] = block
            used[at[~idle]] = True
        parameters = Parameters(invert_free(hessian, best.free & used))
        solved = []
        for own, at, (value, _) in zip(self.objectives, self.indices, self.found, strict=True):
            modes = None
            if own.by_x is not None:
                modes = modes_of(own, own.split(x[at])[1], own.by_x @ np.eye(self.size)[at])
            at_bound = (~best.free & used)[at]
            solved.append(
                Solved(own, x[at], at, at_bound, -value, best.iterations, parameters, modes)
            )
        return solved
