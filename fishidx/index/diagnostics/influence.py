"""Each term's influence on the index (Bentley et al. 2012): in a year, it is exp of the mean of the
term's effect over that year's trips, less its mean over all trips."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fishidx.base.arrays import Floats, Ints, added, count_distinct, quadratic_forms, ratio, sum_by
from fishidx.base.pieces import Piece, joined, rows_of
from fishidx.index.classes import MOST_LEVELS, Classes, deciles
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData
from fishidx.models.fit import FittedPredictor
from fishidx.models.matrices.blocks import BlockMatrix
from fishidx.models.variables import Term

_FEWEST_LEVELS = 3


def influence_tables(data: IndexData, fitted: IndexFit) -> dict[str, Piece]:
    pieces = defaultdict(list)
    for name, part in fitted.parts.items():
        if part.predictor:
            patterns = _Patterns(part.predictor, data.year_codes[part.rows], data.year_values)
            for term, effect, columns in patterns.effects(data.year_term):
                for table, rows in patterns.tables(term, effect, columns).items():
                    pieces[table].append({"part": name, "term": term.name, **rows})
    return {table: joined(rows) for table, rows in pieces.items()}


class _Patterns:
    """The distinct rows of a part."""

    def __init__(self, fit: FittedPredictor, year: Ints, years: list[object]) -> None:
        weight = sum_by(fit.patterns, fit.sample.weights, len(fit.layout.rows))
        self.fit, self.rows, self.weight = fit, fit.layout.rows[weight > 0], weight[weight > 0]
        self.year, self.years = year[self.rows], np.array(years)

    def effects(self, year: Term) -> Iterator[tuple[Term, Floats, tuple[BlockMatrix, Ints] | None]]:
        """Each term without the year: its share of each row's linear predictor, and its columns."""
        fit = self.fit
        matrix = fit.layout.matrix if fit.layout.acts is None else fit.design.matrix(self.rows)
        for layout in fit.design.layouts[1:]:
            if not layout.term.contains(year):
                columns = matrix.keep(layout.columns)
                effect = columns.times(fit.beta[layout.columns])
                yield layout.term, effect, (columns, layout.columns)
        by_grouping: dict[Term, Floats] = {}
        for term, fitted in fit.effects:
            lookups, groups = term.fitted_design(fit.sample.frame, self.rows), term.term.groups
            if not any(other.contains(year) for other in (groups, *term.term.effects)):
                effect = added(lookup.times(fitted.b) for lookup in lookups)
                by_grouping[groups] = effect + by_grouping.get(groups, 0)
        yield from ((groups, effect, None) for groups, effect in by_grouping.items())

    def mean_by(self, codes: Ints, size: int, values: Floats) -> Floats:
        return ratio(sum_by(codes, self.weight * values, size), sum_by(codes, self.weight, size))

    def tables(
        self, term: Term, effect: Floats, of_rows: tuple[BlockMatrix, Ints] | None
    ) -> dict[str, Piece]:
        effect = effect - np.average(effect, weights=self.weight)
        influence = self.mean_by(self.year, len(self.years), effect)
        classes = self.classes(term, effect, fixed=of_rows is not None)
        pairs = classes.codes.astype(np.intp) * len(self.years) + self.year
        counts = sum_by(pairs, self.weight, len(classes) * len(self.years))
        counts = counts.reshape(len(classes), -1)
        level, year = np.nonzero(counts)
        labels = np.array(classes.labels)
        effects = {
            "level": labels,
            "effect": self.mean_by(classes.codes, len(classes), effect),
            "se": self.errors(classes, of_rows) if of_rows else np.nan,
        }
        by_year = {"year": self.years, "influence": np.exp(influence)}
        return {
            "influence": rows_of(by_year, ~np.isnan(influence)),
            "effects": rows_of(effects, ~np.isnan(effects["effect"])),
            "effect_distribution": {
                "level": labels[level],
                "year": self.years[year],
                "n": np.round(counts[level, year]).astype(int),
            },
        }

    def classes(self, term: Term, effect: Floats, fixed: bool) -> Classes:
        """Levels where there are few. Vessels and the like are grouped by their effect."""
        sample, rows = self.fit.sample, self.rows
        if all(map(sample.is_factor, term.variables)):
            if fixed and sample.n_groups(term) <= MOST_LEVELS:
                return Classes(sample.groups(term).codes[rows], sample.group_labels(term))
        elif fixed and len(term) == len(columns := term.variables[0].columns) == 1:
            return deciles(sample.frame[columns[0]].to_numpy()[rows])
        classes = deciles(effect)
        if all(map(sample.is_factor, term.variables)):
            classes = _pooled(classes, sample.groups(term).codes[rows])
        return Classes(classes.codes, [f"group {i + 1}" for i in range(len(classes))])

    def errors(self, classes: Classes, of_rows: tuple[BlockMatrix, Ints]) -> Floats:
        matrix, columns = of_rows
        totals = matrix.totals_by(classes.codes.astype(np.intp), len(classes), self.weight)
        sizes = sum_by(classes.codes, self.weight, len(classes))
        rows = ratio(totals, sizes[:, None]) - totals.sum(axis=0) / sizes.sum()
        variance = quadratic_forms(rows, self.fit.covariance[np.ix_(columns, columns)])
        return np.sqrt(np.maximum(variance, 0))


def _pooled(classes: Classes, levels: Ints) -> Classes:
    """Neighbouring classes are joined until each has three levels, so that none is one vessel's."""
    sizes, numbers, held = count_distinct(classes.codes, levels, len(classes)), list[int](), 0
    for at, size in enumerate(sizes):
        is_full = held >= _FEWEST_LEVELS and sizes[at:].sum() >= _FEWEST_LEVELS
        numbers.append(numbers[-1] + is_full if numbers else 0)
        held = size + held * (not is_full)
    return Classes(np.array(numbers)[classes.codes], classes.labels[: numbers[-1] + 1])
