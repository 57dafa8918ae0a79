"""`repeated: g`: compound symmetry, as SAS's REPEATED / TYPE=CS SUBJECT=g.

The errors of one subject's rows have the covariance W^-1/2 (phi I + c J) W^-1/2, where W holds the
working weights and J is all ones. That is a random effect whose column is 1 / sqrt(w), and which is
never part of a prediction. For a normal response w is 1, and it is a random intercept.
"""

import copy
from typing import Self

import pandas as pd

from fishidx.base.arrays import Floats, Ints
from fishidx.models.matrices.latent import Lookup
from fishidx.models.terms.intercepts import RandomIntercepts
from fishidx.models.terms.random_effects import RandomTerm


class CompoundSymmetry(RandomIntercepts):
    is_predicted = False
    column: Floats | None = None  # for each covariate pattern, once the weights are known

    @staticmethod
    def written(term: RandomTerm) -> str:
        return f"repeated({term.groups.name})"

    def with_weights(self, weights: Floats) -> Self:
        term = copy.copy(self)
        term.column = weights**-0.5
        return term

    def levels_of(self, rows: pd.DataFrame) -> None:
        return None

    def fitted_design(self, frame: pd.DataFrame, rows: Ints) -> list[Lookup]:
        return [Lookup(self.sample.groups(self.term.groups).codes[rows], self.column)]
