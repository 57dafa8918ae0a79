"""A formula, laid out on its rows: the fixed columns and the latent terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fishidx.base.arrays import Ints
from fishidx.models.formula import Formula, main_effect, variables_of
from fishidx.models.latent.curves import Curves
from fishidx.models.latent.intercepts import Intercepts
from fishidx.models.latent.matern import Fields, FieldSettings
from fishidx.models.latent.priors import LatentTerm, LatentTerms
from fishidx.models.matrices.aliasing import Aliasing, find_aliasing
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Cells, Sample
from fishidx.models.solvers.laplace import Latent
from fishidx.models.solvers.structures.chain import Chain
from fishidx.models.solvers.structures.crossed import Crossed


@dataclass(frozen=True)
class Setup:
    formula: Formula
    design: Design
    cells: Cells
    whole: BlockMatrix
    aliasing: Aliasing
    fields: FieldSettings | None = None

    @classmethod
    def of(
        cls,
        sample: Sample,
        formula: Formula,
        fields: FieldSettings | None = None,
        cells: Cells | None = None,
    ) -> "Setup":
        design = Design(sample, formula.fixed)
        places = [main_effect(name) for name in fields.columns] if fields else []
        cells = cells or sample.cells(variables_of([*formula.fixed, *places]), formula.random)
        whole, free = design.matrix(cells.rows), np.flatnonzero(~design.penalised)
        aliasing = find_aliasing(whole.keep(free).gram(cells.weight)).among(free, design.width)
        return cls(formula, design, cells, whole, aliasing, fields)

    @cached_property
    def fixed(self) -> Ints:
        """The columns that are neither aliased nor penalised."""
        return self.aliasing.kept[~self.design.penalised[self.aliasing.kept]]

    @cached_property
    def matrix(self) -> BlockMatrix:
        return self.whole.keep(self.fixed)

    @cached_property
    def terms(self) -> list[LatentTerm]:
        sample, rows = self.design.sample, self.cells.rows
        return [
            *(Intercepts(term, sample, rows) for term in sample.largest_first(self.formula.random)),
            *(Curves(own, self.whole) for own in self.design.layouts if own.term.smooth),
            *([Fields(self.fields, sample.frame.iloc[rows])] if self.fields else []),
        ]

    def latent(self) -> Latent | None:
        if not self.terms:
            return None
        terms = LatentTerms(self.terms)
        return Latent(terms, Chain(terms) if self.fields else Crossed(terms))
