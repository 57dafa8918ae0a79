"""`fishidx standardize`"""

from collections.abc import Iterable, Iterator
from contextlib import closing
from dataclasses import replace

import numpy as np

from fishidx.audit import log, of_grid
from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.errors import FishidxError
from fishidx.base.pieces import as_frame, joined
from fishidx.commands.running.batch import Batch, Keys, Queue, Unstacked
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.standardize.tasks import IndexTask, TaskOrError, index_tasks
from fishidx.commands.standardize.within_year import with_both_columns
from fishidx.index.assumptions.finding import reported
from fishidx.index.standardizing import analyse
from fishidx.index.validation.cross_validation import cross_validate
from fishidx.index.validation.split_half import split_half

_ROWS_AT_ONCE = 5_000_000  # over the groups that are held in memory together


def run(job: Job) -> Outcome:
    batch, fleet = Batch("index"), set[int]()
    with closing(Queue(_answer, len(job.loaded.spec.target))) as queue:
        for tasks in _in_lots(index_tasks(job), queue):
            log.current().settle()
            with messages.gravest_first():
                for task, (keys, answer) in zip(tasks, queue.answers("Indices"), strict=True):
                    if isinstance(task, IndexTask) and isinstance(answer, dict):
                        answer, vessels = _completed(answer, task), task.data.vessels
                        fleet.update(() if vessels is None else np.unique(vessels))
                    batch.add(keys, answer)
    tables, failed = batch.finish()
    settings = job.loaded.section("standardize")
    is_bootstrapped = settings.index.variance == "bootstrap"
    seed = settings.index.bootstrap.seed if is_bootstrapped else settings.diagnostics.seed
    facts = {"seed": seed, "group_columns": batch.group_columns, "n_vessels": len(fleet - {-1})}
    return Outcome(tables, failed, facts)


def _completed(tables: Unstacked, task: IndexTask) -> Unstacked:
    if task.validation:  # from here, so that the folds of even one index are shared over a cluster
        with messages.about(describe(task.keys)):
            tables = {**tables, **cross_validate(task.validation)}
    if task.model.settings.diagnostics.split_half:
        with messages.about(describe(task.keys)):
            halves = reported([split_half(task.data, task.model)])
        rows = [each["assumptions"] for each in (tables, halves) if "assumptions" in each]
        tables = {**tables, **halves, "assumptions": joined(rows)}  # type: ignore[arg-type]
    if (beyond := tables.get("extrapolation")) is not None:  # which only the fit can judge
        log.record(of_grid.extrapolated(as_frame(beyond), task.model, task.data), task.keys)
    if task.within_year:
        frames = {name: as_frame(table) for name, table in tables.items()}
        tables = with_both_columns(frames, task.data.time_steps, task.within_year)
    return {**tables, **task.tables}


def _in_lots(tasks: Iterable[TaskOrError], queue: Queue) -> Iterator[list[TaskOrError]]:
    lot: list[TaskOrError] = []
    rows = 0
    for task in tasks:
        lot.append(task)
        queue.add(replace(task, validation=None) if isinstance(task, IndexTask) else task)
        rows += len(task.data) if isinstance(task, IndexTask) else 0
        if rows > _ROWS_AT_ONCE:
            yield lot
            lot, rows = [], 0
    if lot:
        yield lot


def _answer(task: TaskOrError) -> tuple[Keys, Unstacked | FishidxError]:
    if not isinstance(task, IndexTask):
        return task
    try:
        with messages.about(describe(task.keys)):
            return task.keys, analyse(task.data, task.model, task.factors, task.pool, task.places)
    except FishidxError as error:
        return task.keys, error
