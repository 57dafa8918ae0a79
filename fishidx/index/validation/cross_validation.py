"""Fit each alternative without each fold in turn, and rank them by how well they predict it."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base import messages, parallel
from fishidx.base.arrays import Floats, Ints, Mask, combine, representatives
from fishidx.base.errors import FishidxError, failure_status
from fishidx.base.labels import codes_of
from fishidx.index.inputs import IndexData, IndexModel, with_mesh
from fishidx.index.parts.fitting import fit_parts
from fishidx.index.results.by_year import index_table
from fishidx.index.selection import select_terms
from fishidx.index.standardizing import estimate
from fishidx.index.validation.density import Scores, score_trips

_COLUMNS = ["alternative", "family", "fields", "n", "n_new_level", "log_density", "difference"]
_COLUMNS += ["difference_se", "rank", "status"]
_INDEX_COLUMNS = ["alternative", "year", "index", "cv", "scaled", "status"]
Entry = tuple[IndexData, IndexModel]


@dataclass(frozen=True)
class Comparison:
    """The alternatives have the same trips, in the same order. One that cannot is its error."""

    entries: dict[str, Entry | FishidxError]
    units: Ints  # the trips that are held out together
    folds: Ints

    @property
    def counts(self) -> Floats | None:
        """Beside a family for counts, the others are judged by the count's probability too."""
        entries = (entry for entry in self.entries.values() if isinstance(entry, tuple))
        return next((data.catch for data, model in entries if model.family.is_of_counts), None)


@dataclass(frozen=True)
class _Task:
    data: IndexData
    model: IndexModel
    held_out: Mask | None  # None for the index from all the trips
    counts: Floats | None


def cross_validate(comparison: Comparison) -> dict[str, pd.DataFrame]:
    folds = [comparison.folds == fold for fold in np.unique(comparison.folds)]
    ready = {name: entry for name, entry in comparison.entries.items() if isinstance(entry, tuple)}
    tasks = (
        _Task(*alternative, rows, comparison.counts)
        for alternative in ready.values()
        for rows in (None, *folds)
    )
    each = len(folds) + 1
    performed = iter(list(parallel.run(_perform, tasks, len(ready) * each, "Cross-validation")))
    outcomes: dict[str, Scores | FishidxError] = {}
    indices = []
    for name, entry in comparison.entries.items():
        answers: list = list(itertools.islice(performed, each)) if name in ready else [entry]
        if isinstance(answers[0], pd.DataFrame):
            indices.append(answers[0].assign(alternative=name)[_INDEX_COLUMNS])
        outcomes[name] = _joined(answers, folds)
        if isinstance(outcomes[name], FishidxError):
            messages.warn(f"`{name}` is left out of the cross-validation. {outcomes[name]}")
    by_year = pd.concat(indices or [pd.DataFrame(columns=_INDEX_COLUMNS)], ignore_index=True)
    return {"cross_validation": _ranking(comparison, outcomes), "alternative_indices": by_year}


def _perform(task: _Task) -> pd.DataFrame | Scores | FishidxError:
    try:
        with messages.muted():
            if task.held_out is not None:
                return _score_fold(task, task.held_out)
            fitted = estimate(task.data, task.model)
            return index_table(fitted.fitted.columns, task.data, task.model.settings.index)
    except FishidxError as error:
        return error


def _score_fold(task: _Task, rows: Mask) -> Scores:
    """The terms are selected again, since the fold must have no say in them."""
    data, model = task.data, task.model
    rest = data.take(~rows)
    if model.domain:  # a year that lies wholly in the fold still needs its field
        rest = replace(rest, extra_years=tuple(data.years))
    if model.domain and model.domain.edge:  # nor may its catches draw the mesh
        model = with_mesh(model, replace(data, catch=data.catch * ~rows), model.domain.edge)
    if model.settings.selection:
        model = select_terms(rest, model)[0]
    counts = None if task.counts is None else task.counts[rows]
    return score_trips(fit_parts(rest, model), data.take(rows), model, counts)


def _joined(answers: list, folds: list[Mask]) -> Scores | FishidxError:
    """One fold that fails is enough: the others alone would be other trips than the rest have."""
    for number, answer in enumerate(answers):
        if isinstance(answer, FishidxError):
            return type(answer)(f"Without fold {number}: {answer}") if number else answer
    whole = Scores(np.zeros(len(folds[0])), np.zeros(len(folds[0]), dtype=bool))
    for rows, answer in zip(folds, answers[1:], strict=True):
        whole.log_density[rows], whole.new_level[rows] = answer.log_density, answer.new_level
    return whole


def _ranking(comparison: Comparison, outcomes: dict[str, Scores | FishidxError]) -> pd.DataFrame:
    scored = [outcome.log_density for outcome in outcomes.values() if isinstance(outcome, Scores)]
    best, rows = max(scored, key=np.sum, default=np.zeros(0)), []
    for name, outcome in outcomes.items():
        row: dict[str, object] = {"alternative": name}
        if isinstance(entry := comparison.entries[name], tuple):
            row |= {"family": entry[1].settings.family, "fields": entry[1].domain is not None}
        if isinstance(outcome, FishidxError):
            rows.append(row | {"status": failure_status(outcome)})
            continue
        # Trips of one unit are not independent, so the error is from the units' totals.
        by_unit = np.bincount(comparison.units, outcome.log_density - best)
        row |= {"n": len(best), "n_new_level": outcome.new_level.sum(), "status": "ok"}
        row |= {"log_density": outcome.log_density.sum(), "difference": by_unit.sum()}
        rows.append(row | {"difference_se": by_unit.std(ddof=1) * len(by_unit) ** 0.5})
    table = pd.DataFrame(rows).reindex(columns=_COLUMNS)
    table["rank"] = table["log_density"].rank(ascending=False, method="min")
    kinds = dict.fromkeys(("n", "n_new_level", "rank"), "Int64") | {"fields": "boolean"}
    return table.astype(kinds).sort_values("rank", kind="stable", ignore_index=True)


def single_trips(views: Sequence[IndexData]) -> Ints:
    """A number for each trip, by its content, so that folds do not depend on the rows' order."""
    columns = [codes_of(column)[0] for view in views for _, column in view.frame.items()]
    return np.argsort(np.lexsort([*columns, views[0].effort, views[0].catch]))


def units_within_years(units: Ints, years: Ints) -> Ints:
    distinct, codes = np.unique(units, return_inverse=True)
    return combine([(years, int(years.max()) + 1), (codes, len(distinct))], len(years))[0]


def deal(units: Ints, years: Ints, folds: int, seed: int | list[int]) -> Ints:
    """Each trip's fold. A year's units are shuffled, and dealt to the folds in turn."""
    size = int(units.max()) + 1
    year = years[representatives(units, size)]
    order = np.lexsort([np.random.default_rng(seed).random(size), year])
    return (np.argsort(order) % folds)[units]
