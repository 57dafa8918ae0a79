"""`(1 + x | g)`, `(0 + x | g)` and `(1 + x || g)`: a random slope for each level of a grouping."""

import itertools

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.base.errors import SpecError
from fishidx.base.syntax import Apply, Node
from fishidx.models.matrices.bases import covariate_values
from fishidx.models.matrices.latent import Lookup
from fishidx.models.sample import Sample
from fishidx.models.terms.intercepts import RandomIntercepts
from fishidx.models.terms.random_effects import RandomEffects, RandomTerm, parse_groups
from fishidx.models.terms.term import Parameter, Theta, correlation
from fishidx.models.variables import BARS, INTERCEPT, parse_terms, refuse, summands, variables_of

_PERFECT = "The effects are perfectly correlated. Fit them as independent, with `||`."


class RandomSlopes(RandomEffects):
    """Each covariate is scaled for the fit. Beside an intercept it is centred too, which changes
    the covariance of the effects and not the model."""

    example = "(1 + x | g)"

    def __init__(self, term: RandomTerm, sample: Sample) -> None:
        super().__init__(term, sample)
        self.covariates, self.has_intercept = variables_of(term.effects), INTERCEPT in term.effects
        group = term.groups.name
        for name in (variable.name for variable in self.covariates if sample.is_factor(variable)):
            raise SpecError(
                f"`{term}` needs numbers, and `{name}` is a factor. For an effect of each of its "
                f"levels write (1 | {group}:{name}). For a trend, `derive` a numeric column."
            )
        codings = [sample.covariate(variable) for variable in self.covariates]
        means, sds = np.array([(coding.centre[0], coding.scale[0]) for coding in codings]).T
        self.centres = means * self.has_intercept
        self.units = np.hypot(np.nan_to_num(sds, posinf=0), means - self.centres)
        self.units[self.units == 0] = 1
        self.names = [group] * self.has_intercept + [f"{v.name} | {group}" for v in self.covariates]
        self.sds = [Parameter(f"{name} in {term}", 0.3) for name in self.names]
        self.pairs = {
            (i, j): correlation(f"correlation of {self.names[i]} and {self.names[j]}", 0, _PERFECT)
            for j, i in itertools.combinations(range(len(self.names)), 2)
        }
        self.parameters = [*self.sds, *self.pairs.values()]

    @classmethod
    def parse(cls, node: Node) -> list[RandomTerm]:
        if not (isinstance(node, Apply) and node.head in BARS):
            return []
        pieces, has_intercept = summands(node.arguments[0])
        slopes = [term for piece in pieces for term in parse_terms(piece) if term != INTERCEPT]
        if not slopes or any(len(term) > 1 or term.variables[0].basis for term in slopes):
            refuse(node, "needs plain numbers before its bar, such as depth or I(depth^2).")
        effects = list(dict.fromkeys([INTERCEPT] * has_intercept + slopes))
        together = [tuple(effects)] if node.head == "|" else [(effect,) for effect in effects]
        return [
            RandomTerm(RandomIntercepts if some == (INTERCEPT,) else cls, groups, some)
            for groups in parse_groups(node)
            for some in together
        ]

    @staticmethod
    def written(term: RandomTerm) -> str:
        slopes = " + ".join(variable.name for variable in variables_of(term.effects))
        return f"({int(INTERCEPT in term.effects)} + {slopes} | {term.groups.name})"

    def level_design(self, rows: pd.DataFrame) -> list[Lookup]:
        """A covariate that the rows lack stands at its mean."""
        names = {name for variable in self.covariates for name in variable.columns} - set(rows)
        rows = rows.assign(**{name: self.sample.column(name).mean() for name in names})
        values = [covariate_values(variable.value, rows) for variable in self.covariates]
        columns = (np.transpose(values) - self.centres) / self.units
        weights = [*[None] * self.has_intercept, *columns.T]
        return [Lookup(np.array([j]), weight) for j, weight in enumerate(weights)]

    def level_sds(self, theta: Theta) -> Floats:
        return np.array([theta[parameter.name] for parameter in self.sds])

    def level_correlations(self, theta: Theta) -> Floats | None:
        """From partial correlations, so that any values give a valid matrix (Joe 2006)."""
        root = np.eye(len(self.names))
        for (i, j), parameter in self.pairs.items():
            angle = theta[parameter.name]
            root[i, j], root[i, i] = root[i, i] * np.tanh(angle), root[i, i] / np.cosh(angle)
        return root @ root.T if self.pairs else None

    @property
    def to_raw_units(self) -> Floats:
        matrix = np.diag(np.r_[[1.0] * self.has_intercept, 1 / self.units])
        matrix[0, -len(self.units) :] -= self.centres / self.units
        return matrix


TERM = RandomSlopes
