"""The `standardize` section, resolved against the columns that the trips have."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Ints
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, is_numeric
from fishidx.base.messages import warn
from fishidx.base.syntax import Name, show
from fishidx.base.text import suggest, ticked
from fishidx.index.inputs import IndexModel
from fishidx.models.families import FAMILIES
from fishidx.models.formula import Formula, drops_intercept, parse_formula
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.terms.repeated import CompoundSymmetry
from fishidx.models.variables import Term, Variable, columns_of, main_effect, variables_of
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.alternatives import STRATIFIED_MEAN
from fishidx.spec.settings.standardize import Standardize
from fishidx.tables.table import Table

SECTION = "standardize"


class ModelColumns:
    """The columns of the trips that the model reads, and which of them it takes as factors."""

    def __init__(
        self, loaded: LoadedSpec, table: Table, settings: Standardize | None = None
    ) -> None:
        """`settings` are those of an alternative to the spec's own."""
        self.loaded, self.table = loaded, table
        self.settings: Standardize = settings or loaded.section(SECTION)
        self.year, self.catch = self.one("year"), self.one("catch")
        self.effort = self.one("effort") if self.settings.effort else None
        self.vessel = self.one("vessel") if self.settings.vessel else None
        self.repeated = self.one("repeated") if self.settings.repeated else None
        self.by = self.several("by")
        self.within = self.one("within_year", "column") if self.settings.within_year else None
        if self.within in (self.year, *self.by):
            with loaded.at(SECTION, "within_year"):
                raise SpecError(f"`{self.within}` is the year, or is in `by`. Use it in one place.")
        weights = self.settings.weights
        self.weight = self.one("weights", weights.kind) if weights else None
        self.factors = {self.year, *self.several("factors")}
        self.made: dict[str, str] = {}  # `factor(month)`, and its column

    def source(self, name: str) -> str:
        """The table's column for one of the estimator's frame: `month` for `factor(month)`."""
        return self.made.get(name, name)

    def one(self, *keys: str) -> str:
        value = self.settings
        for key in keys:
            value = getattr(value, key)
        with self.loaded.at(SECTION, *keys):
            return self.table.resolve(str(value))

    def several(self, key: str) -> list[str]:
        with self.loaded.at(SECTION, key):
            return [self.table.resolve(name) for name in getattr(self.settings, key)]

    def formula(self, text: str, *keys: str) -> Formula:
        with self.loaded.at(SECTION, *keys):
            formula = parse_formula(text).renamed(self.table.resolve).map(self._variable)
            if self.catch in columns_of(formula.terms):
                raise SpecError(
                    f"`{self.catch}` is what the model explains, so it cannot be a term."
                )
            for by in (term.variables[1] for term in formula.smooths if len(term) > 1):
                is_factor = by.name in self.factors or by.name in self.made
                if not is_factor and is_numeric(self.table.frame[by.name]):
                    raise SpecError(
                        f"`by` needs a factor, and `{by.name}` is a number. List it under "
                        "`factors`."
                    )
            return formula

    def _variable(self, variable: Variable) -> Variable:
        if variable.basis == "factor":
            column = variable.columns[0]
            if column in self.factors or not is_numeric(self.table.frame[column]):
                return Variable(Name(column))
            self.made[variable.name] = column
            return Variable(Name(variable.name))
        if not variable.column and (classes := self.factors.intersection(variable.columns)):
            raise SpecError(
                f"`{variable.name}` needs a number, and {ticked(classes)} is a factor. "
                "Make a numeric copy with `derive`."
            )
        return variable


def level_positions(column: pd.Series, levels: Iterable[object]) -> Ints:
    """Where each row's value stands among the levels; -1 if it is missing, or is none of them."""
    codes, labels = codes_of(column)
    return np.append(find_labels(labels, levels), -1)[codes]


def resolve_model(columns: ModelColumns) -> IndexModel:
    settings = columns.settings
    model = IndexModel(settings, {}, vessel=columns.vessel, effort=columns.effort)
    model = replace(model, repeated=columns.repeated)
    if settings.family == STRATIFIED_MEAN:
        return model
    formulas = {part: _formula_of(columns, part) for part in FAMILIES[settings.family].parts}
    candidates = {part: _candidates(columns, part) for part in formulas}
    model = replace(model, formulas=formulas, candidates=candidates, reference=_reference(columns))
    return replace(model, cycles=_cycles(columns, model))


def _formula_of(columns: ModelColumns, part: str) -> Formula:
    settings, year = columns.settings, main_effect(columns.year)
    key = part if getattr(settings, part, None) and part != "catch" else "formula"
    text = getattr(settings, key)
    formula = columns.formula(text, key) if text else Formula((year,))
    has_spatiotemporal = settings.space and settings.space.fields_of(part)[1] != "none"
    with columns.loaded.at(SECTION, key):
        if settings.weights and settings.weights.sampling and (formula.random or formula.smooths):
            raise SpecError(
                "random terms and smooths need a likelihood, and a fit with `sampling` weights "
                "has none. Make them fixed, or use `ns`. The bootstrap can resample vessels."
            )
        if year not in formula.fixed and (settings.selection or not has_spatiotemporal):
            raise SpecError(f"the year must be a term of its own. Add `{columns.year}`.")
        if year not in formula.fixed and drops_intercept(text):
            raise SpecError(
                f"without `{columns.year}` as a term, the model needs its intercept. Remove "
                "`0 +` or `- 1`."
            )
    return _with_repeated(columns, formula) if columns.repeated else formula


def _with_repeated(columns: ModelColumns, formula: Formula) -> Formula:
    name = str(columns.repeated)
    with columns.loaded.at(SECTION, "repeated"):
        if name in (columns.year, columns.catch, columns.effort, *columns.by):
            raise SpecError(
                f"`{name}` is the year, the catch, the effort or in `by`. Name the column of the "
                "vessels or stations that were observed repeatedly."
            )
        if name in columns_of(formula.predictors) or main_effect(name) in formula.groupings:
            raise SpecError(
                f"`{name}` is also a term of the formula, and the two cannot be told apart. Keep "
                "one of them."
            )
    return Formula.of(
        formula.fixed, [*formula.random, RandomTerm(CompoundSymmetry, main_effect(name))]
    )


def _cycles(columns: ModelColumns, model: IndexModel) -> dict[str, tuple[float, float]]:
    cyclic = [
        show(node)
        for variable in variables_of(model.terms)
        if variable.smooth
        for node, kind in zip(variable.covariates, variable.smooth.kinds, strict=False)
        if kind == "cc"
    ]
    cycles = {}
    for name, ends in columns.settings.cycles.items():
        with columns.loaded.at(SECTION, "cycles", name):
            cycles[column := columns.table.resolve(name)] = ends
        if column not in cyclic:
            reason = 'it has no smooth with bs = "cc"'
            columns.loaded.does_not_apply([SECTION, "cycles", name], reason)
    for name in dict.fromkeys(name for name in cyclic if name not in cycles):
        warn(
            f"The cyclic smooth of `{name}` takes its least and its greatest value for the same "
            "point, so for months January would be December. Give the cycle, as in "
            "`cycles: {month: [0.5, 12.5]}`."
        )
    return cycles


def _candidates(columns: ModelColumns, part: str) -> list[Term]:
    selection, terms = columns.settings.selection, list[Term]()
    for text in (selection.candidates.of(part) if selection else None) or []:
        formula = columns.formula(text, "selection", "candidates")
        if formula.random:
            with columns.loaded.at(SECTION, "selection", "candidates"):
                raise SpecError("random terms are not selected. Put them in the formula.")
        terms += formula.fixed
    return list(dict.fromkeys(terms))


def _reference(columns: ModelColumns) -> dict[str, str]:
    levels = {}
    for name, level in columns.settings.reference.items():
        with columns.loaded.at(SECTION, "reference", name):
            column, known = columns.table.resolve(name), codes_of(columns.table.factor(name))[1]
            if (position := find_labels([level], known)[0]) < 0:
                raise SpecError(f"`{column}` has no level `{level}`. {suggest(level, known)}")
        levels[column] = levels[f"factor({column})"] = str(known[position])
    return levels


def review_terms(
    columns: ModelColumns, model: IndexModel, kinds: dict[str, bool], given: set[str]
) -> None:
    """Warn of the keys that do not apply. `given` are the columns that a grid supplies."""
    if not model.formulas:
        return
    settings, say = columns.settings, columns.loaded.does_not_apply
    fixed = model.fixed_terms
    factors = {columns.source(name) for name in columns_of(fixed) if kinds[name]}
    used = {columns.within, *(columns.source(name) for name in kinds), *columns.by}
    if unused := sorted(columns.factors - used):
        say([SECTION, "factors"], f"{ticked(unused)} is not a term. Add it to the formula")
    for name in settings.reference:
        if columns.table.resolve(name) not in factors:
            say([SECTION, "reference", name], "it is not a fixed factor of the model")
    averaged = {name for name in columns_of(fixed) if kinds[name]} - given - {columns.year}
    if not averaged and "observed" in map(settings.index.margins.of, model.formulas):
        say([SECTION, "index", "margins"], "there is no factor left to average over")
