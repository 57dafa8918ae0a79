"""Studies of an index: catches drawn from a fit or an operating model, and analysed again."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.audit import log
from fishidx.audit.log import describe
from fishidx.base import messages
from fishidx.base.errors import DataError, FishidxError, ModelError, SpecError
from fishidx.base.labels import find_labels
from fishidx.commands.running.job import Job
from fishidx.commands.simulate.scenarios import check_size
from fishidx.commands.standardize.tasks import IndexTask, selected_trips, tasks_of
from fishidx.commands.standardize.within_year import with_both_columns
from fishidx.index.standardizing import estimate
from fishidx.prepare.trips import Trips
from fishidx.simulation.index_study import IndexExperiment, index_summary
from fishidx.simulation.operating import operating_model
from fishidx.simulation.study import Study, stream
from fishidx.simulation.truth import Truth, truth_of
from fishidx.spec.fields import columns_named
from fishidx.spec.load import LoadedSpec, load_spec
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.sources import Source
from fishidx.tables.checksums import digest
from fishidx.tables.read import read_table
from fishidx.tables.runs.stored import open_run
from fishidx.tables.sheet import RequiredColumns

SECTION = "simulate"
_FEWEST_ESTIMABLE = 0.9


def check_index_study(job: Job, settings: Simulate) -> None:
    if settings.model == ["operating"]:
        _of_operating_model(job.loaded, settings)
    else:
        _source(job, settings).loaded.section("standardize")


def index_study(job: Job, settings: Simulate, study: Study) -> pd.DataFrame:
    if settings.model == ["operating"]:
        experiments = [_of_operating_model(job.loaded, settings)]
    else:
        experiments = list(_of_fits(job, settings))
    log.current().settle()
    n_trips = sum(len(experiment.data) for experiment in experiments)
    with job.loaded.at(SECTION):
        check_size(len(experiments), n_trips * settings.replicates)
    summary = index_summary(study, experiments)
    shares = summary[summary["truth"].notna()].groupby("scenario")["estimable"].max()
    if not shares.any():
        raise ModelError(
            "The analysis failed on every draw. Check that its family suits the catches drawn."
        )
    for name, share in shares[shares < _FEWEST_ESTIMABLE].items():
        messages.warn(
            f"{name}: the analysis failed on {1 - share:.0%} of the draws; the measures are of "
            "the rest."
        )
    steps = {label: step for each in experiments for label, step in each.data.time_steps.items()}
    name = experiments[0].within_year
    return with_both_columns({"summary": summary}, steps, name)["summary"]


def _of_operating_model(loaded: LoadedSpec, settings: Simulate) -> IndexExperiment:
    spec = loaded.spec
    if spec.data or spec.prepare or loaded.section("standardize").by:
        with loaded.at(SECTION, "model"):
            raise SpecError(
                "an operating model makes its own trips. Remove `data`, `prepare` and `by`."
            )
    frame, truth = operating_model(settings.operating, stream(settings.seed, "trips", 0))
    table = read_table(Source(), RequiredColumns(others=True), frame, "trip")
    table = replace(table, files=(replace(table.files[0], name="the operating model"),))
    if loaded.section("standardize").within_year:
        with loaded.at("standardize", "within_year"):
            raise SpecError("an operating model has whole years. Remove it.")
    (task,) = tasks_of(loaded, {}, Trips(table))
    rows, years = np.arange(len(frame)), np.arange(len(truth.index))
    return IndexExperiment("operating", truth, task.data, rows, years, task.model)


def _source(job: Job, settings: Simulate) -> Job:
    """The analysis whose fit is the truth: that of a stored run, or else this spec's own."""
    if settings.results is None:
        return job
    stored = open_run(Path(settings.results), "standardize", skip=["residuals"])
    for entry in stored.record["inputs"]:
        path = Path(entry["path"] or "")
        is_data = entry["path"] and path.suffix not in (".yaml", ".yml")
        if is_data and (not path.is_file() or digest(path) != entry["sha256"]):
            raise DataError(
                f"{path} has changed since {stored.folder} was written. Run `standardize` again."
            )
    return replace(job, loaded=load_spec(stored.folder / "spec.yaml"))


def _of_fits(job: Job, settings: Simulate) -> Iterator[IndexExperiment]:
    source = _source(job, settings)
    analysis = job.loaded if job.loaded.spec.standardize else source.loaded
    if "trips" in analysis.section("standardize").index.bootstrap.reselect:
        with analysis.at("standardize", "index", "bootstrap", "reselect"):
            raise SpecError("the other species are not drawn, so trips cannot be selected again.")
    more_columns = columns_named(analysis.spec.standardize)
    for keys, trips, _ in selected_trips(source, more_columns=more_columns):
        if isinstance(trips, FishidxError):
            raise trips
        truths, analysed = tasks_of(source.loaded, keys, trips), tasks_of(analysis, keys, trips)
        if [task.keys for task in truths] != [task.keys for task in analysed]:
            raise SpecError(
                f"{analysis.name}: `by` must be the same as in the run that is drawn from."
            )
        for true, of_fit in zip(truths, analysed, strict=True):
            if not true.model.formulas:
                raise SpecError(
                    "A stratified mean has no model to draw catches from. Draw from a fitted "
                    "family."
                )
            with messages.about(describe(true.keys)):
                refit = estimate(true.data, true.model.with_index(variance="goodman"))
            yield _paired(true, truth_of(refit.fitted, true.data, refit.model), of_fit)


def _paired(true: IndexTask, truth: Truth, task: IndexTask) -> IndexExperiment:
    """The analysis, on those of its trips that the truth can give a catch."""
    rows = true.data.frame.index.get_indexer(task.data.frame.index)
    data = task.data.take(rows >= 0)
    years = find_labels(data.years, true.data.years)
    name = ", ".join(map(str, true.keys.values())) or "fitted"
    return IndexExperiment(name, truth, data, rows[rows >= 0], years, task.model, task.within_year)
