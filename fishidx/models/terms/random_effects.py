"""What all terms with effects for each level of a grouping share, such as `(1 | vessel)`.

A subclass says how the term is written, which effects a level has, and their covariance.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, added, representatives
from fishidx.base.labels import codes_of, find_labels, group_codes
from fishidx.base.parallel import cached
from fishidx.base.syntax import Apply, Node
from fishidx.models.matrices.latent import Lookup
from fishidx.models.sample import Sample
from fishidx.models.terms.term import LatentTerm, Precision, Theta, Unsampled
from fishidx.models.variables import INTERCEPT, Term, Variable, parse_terms, refuse, variables_of


@dataclass(frozen=True)
class RandomTerm:
    """A random term as the formula has it, before it meets any rows."""

    kind: type["RandomEffects"]
    groups: Term
    effects: tuple[Term, ...] = (INTERCEPT,)

    @property
    def is_intercept(self) -> bool:
        return self.effects == (INTERCEPT,)

    @property
    def name(self) -> str:
        return self.groups.name if self.is_intercept else str(self)

    @property
    def quoted(self) -> str:
        """For a message."""
        if not self.kind.is_predicted:
            return f"The compound symmetry within `{self.name}`"
        return f"(1 | `{self.name}`)" if self.is_intercept else f"`{self}`"

    def __str__(self) -> str:
        return self.kind.written(self)

    def map(self, change: Callable[[Variable], Variable]) -> "RandomTerm":
        effects = tuple(effect.map(change) for effect in self.effects)
        return replace(self, groups=self.groups.map(change), effects=effects)


def parse_groups(node: Apply) -> list[Term]:
    """The groupings after a bar. `a / b` gives two."""
    terms = [
        term.map(lambda v: Variable(v.value) if v.basis == "factor" else v)
        for term in parse_terms(node.arguments[1])
    ]
    if not all(term.variables and all(v.column for v in term.variables) for term in terms):
        refuse(node, "must group by columns as they stand. Make the groups with `bin` or `derive`.")
    return terms


class RandomEffects(LatentTerm):
    """The coefficients are the effects of the first level, then those of the second, and so on."""

    example: ClassVar[str]  # as a formula has it, with the grouping g
    is_predicted: ClassVar[bool] = True  # False where it only shapes the errors
    names: list[str]  # of one level's effects, as the result tables have them

    def __init__(self, term: RandomTerm, sample: Sample) -> None:
        self.term, self.sample = term, sample
        self.n_levels = sample.n_groups(term.groups)

    @classmethod
    @abstractmethod
    def parse(cls, node: Node) -> list[RandomTerm]:
        """The terms that this piece of a formula stands for. None, if it is of another kind."""

    @staticmethod
    @abstractmethod
    def written(term: RandomTerm) -> str: ...

    @abstractmethod
    def level_design(self, rows: pd.DataFrame) -> list[Lookup]:
        """How these rows depend on the effects of their level."""

    @abstractmethod
    def level_sds(self, theta: Theta) -> Floats: ...

    def level_correlations(self, theta: Theta) -> Floats | None:
        return None

    @property
    def to_raw_units(self) -> Floats:
        """The matrix that turns a level's effects into those that are reported."""
        return np.eye(len(self.names))

    def summary(self, theta: Theta) -> list[dict[str, Any]]:
        """The term's rows of the table `variance_components`."""
        covariance = self.to_raw_units @ self.level_covariance(theta) @ self.to_raw_units.T
        sds = np.sqrt(covariance.diagonal())
        rows = [{"term": name, "sd": sd} for name, sd in zip(self.names, sds, strict=True)]
        for row, product in zip(rows[1:], covariance[0, 1:], strict=True):
            row["correlation"] = product / (sds[0] * row["sd"] or np.nan)
        return rows

    @property
    def size(self) -> int:  # type: ignore[override]
        return self.n_levels * len(self.names)

    @property
    def labels(self) -> list[str]:
        return self.sample.group_labels(self.term.groups)

    def level_covariance(self, theta: Theta) -> Floats:
        sds, correlations = self.level_sds(theta), self.level_correlations(theta)
        return np.outer(sds, sds) * (np.eye(len(sds)) if correlations is None else correlations)

    def scale(self, theta: Theta) -> Floats:
        return np.tile(self.level_sds(theta), self.n_levels)

    def precision(self, theta: Theta) -> tuple[Precision, Precision] | None:
        if (correlations := self.level_correlations(theta)) is None:
            return None
        return self._between_levels, Precision(np.linalg.inv(correlations))

    @cached
    def _between_levels(self) -> Precision:
        return Precision(sparse.eye_array(self.n_levels))

    def levels_of(self, rows: pd.DataFrame) -> Ints | None:
        """-1 for a level that the fit does not have. None if the rows do not name their level."""
        variables, groups = self.term.groups.variables, self.sample.groups(self.term.groups)
        if not all(variable.name in rows for variable in variables):
            return None
        examples, known, sought = representatives(groups.codes, groups.size), [], []
        for variable in variables:
            factor, (codes, labels) = self.sample.factor(variable), codes_of(rows[variable.name])
            known.append(factor.codes[examples].astype(np.intp))
            sought.append(find_labels(labels, factor.levels)[codes])
        return pd.MultiIndex.from_arrays(known).get_indexer(pd.MultiIndex.from_arrays(sought))

    def design_at(self, levels: Ints, rows: pd.DataFrame) -> list[Lookup]:
        """A level of -1 has no effects."""
        known = Lookup(np.maximum(levels, 0), None if levels.min(initial=0) >= 0 else levels >= 0)
        return [
            Lookup(
                known.codes * len(self.names) + effect.codes,
                known.weight if effect.weight is None else known.weighted(effect.weight),
            )
            for effect in self.level_design(rows)
        ]

    def design(self, rows: pd.DataFrame) -> list[Lookup]:
        return [] if (levels := self.levels_of(rows)) is None else self.design_at(levels, rows)

    def fitted_design(self, frame: pd.DataFrame, rows: Ints) -> list[Lookup]:
        columns = [name for effect in variables_of(self.term.effects) for name in effect.columns]
        levels = self.sample.groups(self.term.groups).codes[rows]
        return self.design_at(levels, pd.DataFrame({c: frame[c].array[rows] for c in columns}))

    def unsampled(self, rows: pd.DataFrame, theta: Theta) -> Iterator[Unsampled]:
        if (levels := self.levels_of(rows)) is None or levels.min(initial=0) >= 0:
            return
        new, names = np.flatnonzero(levels < 0), [v.name for v in self.term.groups.variables]
        variances, directions = np.linalg.eigh(self.level_covariance(theta))
        root, cells = directions * np.sqrt(np.maximum(variances, 0)), rows.iloc[new]
        loadings = added(effect.times(root) for effect in self.design_at(0 * new, cells))
        for level, at in cells.groupby(names, observed=True).indices.items():
            yield Unsampled(level, new[at], loadings[at])

    def for_levels_of(self, rows: pd.DataFrame) -> tuple[Self, Ints]:
        """The same term with an effect for each level that these rows have, and their levels."""
        term, columns = copy.copy(self), [rows[v.name] for v in self.term.groups.variables]
        levels, term.n_levels = group_codes(columns, len(rows))
        term.__dict__.pop("_between_levels", None)
        return term, levels

    @property
    def variables(self) -> Sequence[Variable]:
        return variables_of(self.term.effects)

    @property
    def blocks(self) -> tuple[Hashable, np.ndarray]:
        return self.term.groups, np.repeat(self.labels, len(self.names))

    def carried(self, earlier: Any, b: Floats) -> Floats:
        if earlier.names != self.names:
            return np.zeros(self.size)
        at = pd.Index(earlier.labels).get_indexer_for(self.labels)[: self.n_levels]
        return (b.reshape(earlier.n_levels, -1)[at] * (at >= 0)[:, None]).ravel()
