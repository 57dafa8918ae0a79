"""`fishidx report`"""

from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import level_values
from fishidx.base.messages import note, warn
from fishidx.base.text import ticked
from fishidx.commands.running.job import Job, Outcome
from fishidx.reporting.confidential import Censor
from fishidx.reporting.exports import export_files
from fishidx.reporting.groups import Group, split_groups
from fishidx.reporting.page import PAGE, group_files, page_files
from fishidx.reporting.paper import Paper
from fishidx.reporting.revision import Earlier, spec_changes
from fishidx.reporting.years import by_time_step, part_column, step_labels
from fishidx.spec.idle import is_changed
from fishidx.spec.load import Recipe, load_spec
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.runs.folder import history
from fishidx.tables.runs.stored import StoredRun, find_run, open_run
from fishidx.tables.sheet import Wanted

SECTION = "report"
_COMMANDS = ("standardize", "select-species", "calibrate", "simulate")
_COUNT_VESSELS = {"map", "fields", "smooths", "clusters"}
_SINGLE_TRIPS = ("trips", "residuals", "random_effects")  # never shown, so never loaded


def run(job: Job) -> Outcome:
    assert job.out is not None
    recipe, settings = job.recipe, job.recipe.spec.report or Report()
    results = _Results(job, job.out, settings)
    runs = {
        name: results.open(job.out / name, name)
        for name in _COMMANDS
        if find_run(job.out / name, name)
    }
    if not runs:
        raise DataError(
            f"{job.out} holds no results. Run `fishidx standardize`, or another subcommand, "
            "with the same `--out` first."
        )
    index = runs.get("standardize")
    if index and recipe.spec.standardize and (changed := spec_changes(index.spec, recipe.spec)):
        note(f"The spec now differs in {ticked(changed)}. The report is of the run as it was.")
    _review_keys(recipe, settings, runs)
    name = recipe.files[0].stem if recipe.files else "fishidx"
    paper = Paper(
        settings, name, results.earlier(index) if index else None, results.others() if index else []
    )
    with recipe.at(SECTION, "groups"):
        paper.write(runs)
    with recipe.at(SECTION, "exports"):
        exports = _exports(index, settings)
    return Outcome(paper.tables, files=_documents(settings.title or name, paper) | exports)


def _documents(title: str, paper: Paper) -> dict[str, bytes]:
    """The report in each format, and its figures."""
    files, formats = page_files(title, paper.sections), paper.settings.formats
    if "docx" in formats:
        from fishidx.reporting.word.manuscript import word_file

        files["report.docx"] = word_file(title, paper.sections, files)
    if "html" not in formats:
        del files[PAGE]
        return files
    return files | group_files(title, paper.pages, files)


def _review_keys(recipe: Recipe, settings: Report, runs: dict[str, StoredRun]) -> None:
    """Say which keys these results give nothing to act on."""
    tables = {name for own in runs.values() for name in own.tables}
    grouped = "simulate" in runs or any(own.group_columns for own in runs.values())
    needs = {
        "catch_unit effort_unit compare max_revision_pct sensitivity": ("index" in tables, "index"),
        "length_unit": (bool(tables & {"by_length", "length_frequency"}), "lengths"),
        "min_vessels": (bool(tables & _COUNT_VESSELS) or not settings.confidential, "map"),
        "groups": (grouped, "groups"),
    }
    for keys, (there, what) in needs.items():
        for key in keys.split():
            if recipe.spec.report and not there and is_changed(recipe.spec, [SECTION, key]):
                recipe.does_not_apply([SECTION, key], f"the results have no {what}")


@dataclass
class _Results:
    """Opens the runs that one page shows."""

    job: Job
    out: Path
    settings: Report
    aliases: dict[str, str] = field(default_factory=dict)
    index_as_stored: pd.DataFrame | None = None  # of the run that the page is about

    def open(self, folder: Path, command: str) -> StoredRun:
        stored = open_run(folder, command, _SINGLE_TRIPS)
        if command == "standardize" and self.index_as_stored is None:
            self.index_as_stored = stored.tables["index"]
        stored = replace(stored, tables=by_time_step(stored.tables))
        of_trips = command in ("standardize", "select-species")
        return (
            Censor(stored.spec, self.aliases).run(stored)
            if self.settings.confidential and of_trips
            else stored
        )

    def index(self, folder: Path, name: str | None = None) -> Earlier:
        stored = self.open(folder, "standardize")
        name = name or f"the run of {stored.record['finished'][:10]}"
        return Earlier(name, split_groups(stored, "index"), stored.spec, stored.version)

    def earlier(self, index: StoredRun) -> Earlier | None:
        if self.settings.compare is None:
            return self._replaced()
        path = Path(self.settings.compare)
        with self.job.recipe.at(SECTION, "compare"):
            if path.is_dir():
                return self.index(path)
            return _published(path, index.group_columns, self.index_as_stored)

    def _replaced(self) -> Earlier | None:
        """Nobody asked for this run by name, so damage to it does not stop the report."""
        if not (runs := history(self.out, "standardize")):
            return None
        try:
            return self.index(runs[-1])
        except (DataError, SpecError):
            warn(
                f"The replaced run in {runs[-1]} cannot be opened, so the index is not compared "
                "with it. Name another as `compare` under `report`."
            )
            return None

    def others(self) -> list[Earlier]:
        """The sensitivity runs."""
        siblings = [(own.out, Path(own.recipe.name).stem) for own in self.job.siblings if own.out]
        folders = {out.resolve(): name for out, name in siblings if find_run(out, "standardize")}
        with self.job.recipe.at(SECTION, "sensitivity"):
            for path in map(Path, self.settings.sensitivity):
                folder, name = (
                    (path, path.name) if path.is_dir() else (load_spec(path).output, path.stem)
                )
                folders[folder.resolve()] = name
        folders.pop(self.out.resolve(), None)  # a run inherits its base's list, with itself in it
        return [self.index(folder, name) for folder, name in folders.items()]


def _published(path: Path, groups: list[str], index: pd.DataFrame) -> Earlier:
    part = list(filter(None, [part_column(index)]))
    table = read_table(Source(path=[str(path)]), Wanted(["year", "index", "scaled", *part], groups))
    value = "scaled" if table.find("scaled") and not table.find("index") else "index"
    columns = {name: table.factor(name) for name in ("year", *part, *groups)}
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
    if part:
        frame["year"] = step_labels(index, frame["year"], frame.pop(part[0]))
    pieces = frame.groupby(groups, sort=False) if groups else [((), frame)]
    return Earlier(
        path.name,
        [Group(dict(zip(groups, keys, strict=True)), {"index": own}) for keys, own in pieces],
    )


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
