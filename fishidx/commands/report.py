"""`fishidx report`"""

from pathlib import Path

import pandas as pd

from fishidx.commands.job import Job, Outcome
from fishidx.errors import DataError, SpecError
from fishidx.labels import level_values
from fishidx.messages import note
from fishidx.reporting.confidential import Censor
from fishidx.reporting.exports import export_files
from fishidx.reporting.groups import Group, split_groups
from fishidx.reporting.page import page_files
from fishidx.reporting.paper import Paper
from fishidx.reporting.revision import Earlier, spec_changes
from fishidx.spec.load import load_spec
from fishidx.spec.report import Report
from fishidx.spec.sources import Source
from fishidx.tables.folder import history
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Wanted
from fishidx.tables.stored import StoredRun, find_run, open_run
from fishidx.text import ticked

SECTION = "report"
_COMMANDS = ("standardize", "select-species", "calibrate", "simulate")
_SINGLE_TRIPS = ("trips", "residuals", "random_effects")  # never shown, so never loaded


def run(job: Job) -> Outcome:
    assert job.out is not None
    recipe, settings = job.recipe, job.recipe.spec.report or Report()
    runs = {
        name: _open(job.out / name, name, settings)
        for name in _COMMANDS
        if find_run(job.out / name, name)
    }
    if not runs:
        raise DataError(
            f"{job.out} holds no results. Run `fishidx standardize`, or another subcommand, with the same `--out` first."
        )
    index = runs.get("standardize")
    if index and recipe.spec.standardize and (changed := spec_changes(index.spec, recipe.spec)):
        note(
            f"The spec differs from the one that was run, in {ticked(changed)}. The report is of that run."
        )
    name = recipe.files[0].stem if recipe.files else "fishidx"
    paper = Paper(
        settings,
        name,
        *((_earlier(job, index, settings), _others(job, settings)) if index else (None, [])),
    )
    paper.write(runs)
    files = page_files(settings.title or name, paper.sections)
    with recipe.at(SECTION, "exports"):
        return Outcome(paper.tables, files=files | _exports(index, settings))


def _open(folder: Path, command: str, settings: Report) -> StoredRun:
    stored = open_run(folder, command, _SINGLE_TRIPS)
    return (
        Censor(stored.spec).run(stored)
        if settings.confidential and command in _COMMANDS[:2]
        else stored
    )


def _stored_index(folder: Path, name: str | None, settings: Report) -> Earlier:
    stored = _open(folder, "standardize", settings)
    return Earlier(
        name or f"the run of {stored.record['finished'][:10]}",
        split_groups(stored, "index"),
        stored.spec,
    )


def _earlier(job: Job, index: StoredRun, settings: Report) -> Earlier | None:
    assert job.out is not None
    if settings.compare is None:
        replaced = history(job.out, "standardize")
        return _stored_index(replaced[-1], None, settings) if replaced else None
    path = Path(settings.compare)
    with job.recipe.at(SECTION, "compare"):
        return (
            _stored_index(path, None, settings)
            if path.is_dir()
            else _published(path, index.group_columns)
        )


def _published(path: Path, groups: list[str]) -> Earlier:
    table = read_table(Source(path=[str(path)]), Wanted(["year", "index", "scaled"], groups))
    value = "scaled" if table.find("scaled") and not table.find("index") else "index"
    columns = {name: table.factor(name) for name in ("year", *groups)}
    table = table.keep(columns["year"].notna().to_numpy())
    frame = pd.DataFrame(
        {name: own.dropna().astype(str) for name, own in columns.items()}, index=table.frame.index
    )
    table.refuse(
        frame.duplicated().to_numpy(), "a year is repeated", ". Keep one row for each year."
    )
    frame = frame.assign(
        year=level_values(frame["year"].tolist()), index=table.measurements(value), status="ok"
    )
    pieces = frame.groupby(groups, sort=False) if groups else [((), frame)]
    return Earlier(
        path.name,
        [Group(dict(zip(groups, keys, strict=True)), {"index": own}) for keys, own in pieces],
    )


def _others(job: Job, settings: Report) -> list[Earlier]:
    folders = {
        own.out: Path(own.recipe.name).stem
        for own in job.siblings
        if own.out and find_run(own.out, "standardize")
    }
    for path in map(Path, settings.sensitivity):
        with job.recipe.at(SECTION, "sensitivity"):
            folders[path if path.is_dir() else load_spec(path).output] = (
                path.name if path.is_dir() else path.stem
            )
    assert job.out is not None
    distinct = {folder.resolve(): name for folder, name in folders.items()}
    distinct.pop(job.out.resolve(), None)  # a run inherits its base's list, with itself in it
    return [_stored_index(folder, name, settings) for folder, name in distinct.items()]


def _exports(index: StoredRun | None, settings: Report) -> dict[str, bytes]:
    formats = [export.format for export in settings.exports]
    if len(set(formats)) < len(formats):
        raise SpecError("a format is listed twice. Keep one.")
    if formats and index is None:
        raise SpecError("there is no index to export. Run `fishidx standardize` first.")
    groups = split_groups(index, "index") if index and formats else []
    return {
        name: content
        for export in settings.exports
        for name, content in export_files(groups, export).items()
    }
