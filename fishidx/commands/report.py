"""`fishidx report`"""

from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import level_values
from fishidx.base.messages import note, warn
from fishidx.base.outputs import OUTPUTS, is_reportable
from fishidx.base.outputs.declaration import Risk
from fishidx.base.text import listing, plural, ticked
from fishidx.commands.running.job import Job, Outcome
from fishidx.index.results.canonical import with_scaled_cv
from fishidx.reporting.confidential import Censor, thin_groups
from fishidx.reporting.exports import export_files
from fishidx.reporting.groups import Group, split_groups
from fishidx.reporting.page import PAGE, group_files, page_files
from fishidx.reporting.paper import Paper
from fishidx.reporting.revision import Earlier, spec_changes
from fishidx.reporting.years import by_time_step, part_column, step_labels
from fishidx.spec.inapplicable import is_changed
from fishidx.spec.load import LoadedSpec, load_spec
from fishidx.spec.root import Spec
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.sources import Source
from fishidx.tables import checksums
from fishidx.tables.read import read_table
from fishidx.tables.runs.folder import history
from fishidx.tables.runs.stored import StoredRun, find_run, open_run
from fishidx.tables.sheet import RequiredColumns

SECTION = "report"
_SPECS = (".yaml", ".yml", ".json")
_COMMANDS = ("standardize", "select-species", "calibrate", "simulate")


def run(job: Job) -> Outcome:
    assert job.out is not None
    loaded, settings = job.loaded, job.loaded.spec.report or Report()
    results = _Results(job, job.out, settings)
    stored = _runs_of_spec(loaded, job.out)
    changed = _changed_inputs(stored)
    runs = {command: results.shown(run) for command, run in stored.items()}
    index = stored.get("standardize")
    if index and loaded.spec.standardize and (keys := spec_changes(index.spec, loaded.spec)):
        note(f"The spec now differs in {ticked(keys)}. The report is of the run as it was.")
    _review_keys(loaded, settings, runs)
    name = loaded.files[0].stem if loaded.files else "fishidx"
    earlier, others = (results.earlier(index), results.others(index)) if index else (None, [])
    paper = Paper(settings, name, earlier, others, results.bridge(index) if index else [])
    if index and settings.confidential:
        paper.censored = Censor(index, settings.min_vessels).text
    with loaded.at(SECTION, "groups"):
        paper.write(runs)
    with loaded.at(SECTION, "exports"):
        files = _exports(index, settings) | _documents(settings.title or name, paper)
    return Outcome(paper.tables, files=files, changed_inputs=changed)


def _open(folder: Path, command: str) -> StoredRun:
    """The tables of a run that a report may show."""
    unread = [name for name in OUTPUTS[command] if not is_reportable(command, name)]
    run = open_run(folder, command, unread)
    tables = {name: table for name, table in run.tables.items() if is_reportable(command, name)}
    if "covariance" in tables and "scaled_cv" not in tables["index"]:  # of an earlier release
        tables["index"] = with_scaled_cv(tables["index"], tables["covariance"], run.group_columns)
    return replace(run, tables=tables)


def _runs_of_spec(loaded: LoadedSpec, out: Path) -> dict[str, StoredRun]:
    """The folder's results, but for those that an earlier form of the analysis left there."""
    stored = [command for command in _COMMANDS if find_run(out / command, command)]
    asked = [command for command in _COMMANDS if getattr(loaded.spec, command.replace("-", "_"))]
    runs = {}
    for command in stored:
        if command in asked or not asked:
            runs[command] = _open(out / command, command)
        else:
            note(f"{out / command} is not in the report, since the spec has no such section now.")
    if not runs:
        raise DataError(
            f"{out} holds no results{' of this spec' * bool(stored)}. Run `fishidx standardize`, "
            "or another subcommand, with the same `--out` first."
        )
    (first, main), *rest = runs.items()
    for command, run in rest:
        keys = spec_changes(main.spec, run.spec) if command == "select-species" else []
        differences = _other_data(main, run)
        differences += [f"`{key}`" for key in keys if not key.startswith("standardize")]
        if differences:
            warn(
                f"{out / command} is not in the report, since it differs from the run of `{first}` "
                f"in {listing(differences)}. `fishidx run` brings all of them up to date."
            )
            del runs[command]
    return runs


def _data_files(run: StoredRun) -> dict[Path, str]:
    """The checksums of the tables that a run read. Its spec is compared key by key instead."""
    return {path: sha256 for path, sha256 in run.checksums.items() if path.suffix not in _SPECS}


def _other_data(run: StoredRun, other: StoredRun) -> list[str]:
    """The files that both runs read, and that changed between them."""
    ours, theirs = _data_files(run), _data_files(other)
    return [path.name for path in ours if path in theirs and theirs[path] != ours[path]]


def _changed_inputs(runs: dict[str, StoredRun]) -> list[Path]:
    files = {path: checksum for run in runs.values() for path, checksum in _data_files(run).items()}
    if changed := [path for path, file in files.items() if checksums.differs(path, file)]:
        warn(
            f"{listing(path.name for path in changed)} has changed since these results were made. "
            "The report is of the data as they were. `fishidx run` brings it up to date."
        )
    return changed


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


def _review_keys(loaded: LoadedSpec, settings: Report, runs: dict[str, StoredRun]) -> None:
    """Say which keys these results give nothing to act on."""
    tables = {name for run in runs.values() for name in run.tables}
    grouped = "simulate" in runs or any(run.group_columns for run in runs.values())
    risks = [OUTPUTS[command][name].risk for command, run in runs.items() for name in run.tables]
    has_cells = any(Risk.CELLS in risk for risk in risks)
    needs = {
        "catch_unit effort_unit compare max_revision_pct": ("index" in tables, "index"),
        "sensitivity bridge": ("index" in tables, "index"),
        "length_unit": (bool(tables & {"by_length", "length_frequency"}), "lengths"),
        "min_vessels": (has_cells or not settings.confidential, "map"),
        "groups": (grouped, "groups"),
    }
    for keys, (there, what) in needs.items():
        for key in keys.split():
            if loaded.spec.report and not there and is_changed(loaded.spec, [SECTION, key]):
                loaded.does_not_apply([SECTION, key], f"the results have no {what}")


@dataclass
class _Results:
    """Opens the runs that one page shows."""

    job: Job
    out: Path
    settings: Report

    def shown(self, run: StoredRun) -> StoredRun:
        run = replace(run, tables=by_time_step(run.tables))
        of_trips = run.record["command"] in ("standardize", "select-species")
        if self.settings.confidential and of_trips:
            return Censor(run, self.settings.min_vessels).run()
        return run

    def index(self, stored: StoredRun, name: str | None = None) -> Earlier:
        name = name or f"the run of {stored.record['finished'][:10]}"
        return Earlier(name, split_groups(self.shown(stored), "index"), stored.spec, stored.version)

    def earlier(self, index: StoredRun) -> Earlier | None:
        if self.settings.compare is None:
            return self._replaced()
        path = Path(self.settings.compare)
        with self.job.loaded.at(SECTION, "compare"):
            if path.is_dir():
                return self.index(_open(path, "standardize"))
            return _published(path, index.group_columns, index.tables["index"])

    def _replaced(self) -> Earlier | None:
        """Nobody asked for this run by name, so damage to it does not stop the report."""
        if not (runs := history(self.out, "standardize")):
            return None
        try:
            return self.index(_open(runs[-1], "standardize"))
        except (DataError, SpecError):
            warn(
                f"The replaced run in {runs[-1]} cannot be opened, so the index is not compared "
                "with it. Name another as `compare` under `report`."
            )
            return None

    def others(self, index: StoredRun) -> list[Earlier]:
        """The sensitivity runs. A spec on this command line has its results where it put them."""
        given = (self.job, *self.job.siblings)
        jobs = {job.loaded.files[0].resolve(): job for job in given if job.loaded.files}
        beside = {
            job.out.resolve(): (path.stem, job.loaded.spec)
            for path, job in jobs.items()
            if job.out and find_run(job.out, "standardize")
        }
        listed: dict[Path, tuple[str, Spec | None]] = {}
        with self.job.loaded.at(SECTION, "sensitivity"):
            for path in map(Path, self.settings.sensitivity):
                if path.is_dir():
                    listed[path.resolve()] = path.name, None
                elif path.resolve() not in jobs:
                    loaded = load_spec(path)
                    listed[loaded.output.resolve()] = path.stem, loaded.spec
        moved = {job.loaded.output.resolve() for job in jobs.values()}
        runs = {folder: run for folder, run in listed.items() if folder not in moved} | beside
        steps = {self._folder(Path(path))[0] for path in self.settings.bridge} - set(listed)
        for folder in (self.out.resolve(), *filter(None, steps)):
            runs.pop(folder, None)
        return [
            self._overlay(index, _open(folder, "standardize"), *run) for folder, run in runs.items()
        ]

    def bridge(self, index: StoredRun) -> list[Earlier]:
        """The steps before this run. A spec that is one of them may have inherited the list."""
        steps = []
        for path in map(Path, self.settings.bridge):
            folder, spec = self._folder(path)
            if folder == self.out.resolve():
                break
            with self.job.loaded.at(SECTION, "bridge"):
                steps.append(self._step(path, folder, spec, index))
        return steps

    def _folder(self, path: Path) -> tuple[Path | None, Spec | None]:
        """Where the results of a step of the bridge are, unless it is a table; and its spec."""
        if path.is_dir() or path.suffix.casefold() not in _SPECS:
            return path.resolve() if path.is_dir() else None, None
        for job in (self.job, *self.job.others):
            if job.out and job.loaded.files and job.loaded.files[0].resolve() == path.resolve():
                return job.out.resolve(), None
        with self.job.loaded.at(SECTION, "bridge"):
            loaded = load_spec(path)
        return loaded.output.resolve(), loaded.spec

    def _step(
        self, path: Path, folder: Path | None, spec: Spec | None, index: StoredRun
    ) -> Earlier:
        if folder is None:
            return _published(path, index.group_columns, index.tables["index"])
        if not find_run(folder, "standardize"):
            raise SpecError(
                f"{path.name} has no index in {folder}. Run it first, or give it to `fishidx run` "
                "together with this spec."
            )
        run, name = _open(folder, "standardize"), path.name if path.is_dir() else path.stem
        if spec and (keys := spec_changes(run.spec, spec)):
            warn(
                f"The spec {path.name} has changed in {ticked(keys)} since it was run. It is "
                "marked in the bridge. Run it again."
            )
            name += " (earlier spec)"
        return self.index(run, name)

    def _overlay(self, index: StoredRun, run: StoredRun, name: str, spec: Spec | None) -> Earlier:
        """`spec` is the one that it should be of, if that is known."""
        if files := _other_data(index, run):
            warn(
                f"The sensitivity run {name} was made from other data: {listing(files)} has "
                "changed between the two runs. It is marked in the figure. Run it again."
            )
            name += " (other data)"
        elif spec and not self.job.siblings and (keys := spec_changes(run.spec, spec)):
            warn(
                f"The spec of the sensitivity run {name} has changed in {ticked(keys)} since it "
                "was run. It is marked in the figure. Run it again."
            )
            name += " (earlier spec)"
        return self.index(run, name)


def _published(path: Path, groups: list[str], index: pd.DataFrame) -> Earlier:
    part = list(filter(None, [part_column(index)]))
    required = RequiredColumns(["year", "index", "scaled", *part], groups)
    table = read_table(Source(path=[str(path)]), required)
    value = "scaled" if table.find("scaled") and not table.find("index") else "index"
    columns = {name: table.factor(name) for name in ("year", *part, *groups)}
    table = table.keep(columns["year"].notna().to_numpy())
    labels = {name: column.dropna().astype(str) for name, column in columns.items()}
    frame = pd.DataFrame(labels, index=table.frame.index)
    repeated = frame.duplicated().to_numpy()
    table.refuse(repeated, "a year is repeated", ". Keep one row for each year.")
    years = level_values(frame["year"].tolist())
    frame = frame.assign(year=years, index=table.measurements(value), status="ok")
    if part:
        frame["year"] = step_labels(index, frame["year"], frame.pop(part[0]))
    pieces = frame.groupby(groups, sort=False) if groups else [((), frame)]
    series = [Group(dict(zip(groups, keys, strict=True)), {"index": rows}) for keys, rows in pieces]
    return Earlier(path.name, series)


def _exports(index: StoredRun | None, settings: Report) -> dict[str, bytes]:
    formats = [export.format for export in settings.exports]
    if len(set(formats)) < len(formats):
        raise SpecError("a format is listed twice. Keep one.")
    if formats and index is None:
        raise SpecError("there is no index to export. Run `fishidx standardize` first.")
    groups = _exported_groups(index, settings) if index and formats else []
    files: dict[str, bytes] = {}
    for export in settings.exports:
        files |= export_files(groups, export)
    return files


def _exported_groups(index: StoredRun, settings: Report) -> list[Group]:
    """An assessment needs every group, so a confidential one is exported too, under a number."""
    groups = split_groups(replace(index, tables=by_time_step(index.tables)), "index")
    thin = thin_groups(index, settings.min_vessels) if settings.confidential else []
    if thin:
        warn(
            f"The exports hold {plural(len(thin), 'group')} from fewer than {settings.min_vessels} "
            "vessels, which the confidential report withholds. Do not pass them on with it."
        )
    for number in (group.number for group in thin):
        groups[number - 1] = replace(groups[number - 1], keys={"group": f"group {number}"})
    return groups
