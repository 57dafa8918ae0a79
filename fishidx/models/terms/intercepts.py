"""`(1 | g)`: a random intercept for each level of a grouping."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.base.syntax import Apply, Node, Number
from fishidx.models.matrices.latent import Lookup
from fishidx.models.sample import Sample
from fishidx.models.terms.random_effects import RandomEffects, RandomTerm, parse_groups
from fishidx.models.terms.term import Parameter, Theta
from fishidx.models.variables import BARS


class RandomIntercepts(RandomEffects):
    example = "(1 | g)"

    def __init__(self, term: RandomTerm, sample: Sample) -> None:
        super().__init__(term, sample)
        self.names, self.parameters = [term.name], [Parameter(str(term))]

    @classmethod
    def parse(cls, node: Node) -> list[RandomTerm]:
        if isinstance(node, Apply) and node.head in BARS and node.arguments[0] == Number(1):
            return [RandomTerm(cls, groups) for groups in parse_groups(node)]
        return []

    @staticmethod
    def written(term: RandomTerm) -> str:
        return f"(1 | {term.groups.name})"

    def level_design(self, rows: pd.DataFrame) -> list[Lookup]:
        return [Lookup(np.zeros(1, np.intp))]

    def level_sds(self, theta: Theta) -> Floats:
        return np.array(list(theta.values()))


TERM = RandomIntercepts
