"""`fishidx init`: a commented spec that runs, or that marks what is left to fill in."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fishidx.base import limits
from fishidx.base.errors import DataError, FishidxError, RunError, SpecError
from fishidx.base.messages import muted, note, warn
from fishidx.base.result import Result
from fishidx.base.text import listing, plural, suggest
from fishidx.commands.init import column_roles as roles
from fishidx.commands.init import exchange_section
from fishidx.commands.init.catch_section import write_catches
from fishidx.commands.init.draft import Draft, as_ascii
from fishidx.commands.init.index_section import IndexSection
from fishidx.commands.init.paired_section import find_paired_tows, write_calibration
from fishidx.commands.running.execute import execute
from fishidx.commands.running.job import Job
from fishidx.spec.document import Location, parse_document
from fishidx.spec.load import PLACEHOLDER, load_spec, parse_override
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats.file import SeveralTables
from fishidx.tables.read import read_table, reading_once
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

_OPTIONAL = ("standardize.effort", "standardize.by", "calibrate.sampled")
_MOST_FINDINGS = 30
Reading = dict[str, Any]  # a table's keys, as they go into the spec


def starter_spec(
    file: Path,
    catches_file: Path | None,
    sheet: str | None,
    overrides: Sequence[str] = (),
    out: Path | None = None,
) -> str:
    """The spec as text. Unless it is for the file `out`, it is ASCII, which any shell passes on."""
    paths = {"data": file} | ({"catches": catches_file} if catches_file else {})
    readings = _readings(paths, sheet, overrides)
    tables = {section: _read(section, reading) for section, reading in readings.items()}
    trips, draft = tables["data"], Draft()
    if exchange_section.is_hauls(trips) and not catches_file and "sheet" in readings["data"]:
        _add_lengths(readings, tables)
    draft.comment(
        f"A starter spec for {trips.name} ({plural(len(trips), 'row')}). Its columns are guesses: "
        "read them over."
    )
    where = "" if out else ", so save it where `init` ran"
    draft.comment(f"Paths are relative to the spec{where}. Then: fishidx run SPEC")
    folder = out.absolute().parent if out else Path.cwd()
    for reading in readings.values():
        reading["path"] = _seen_from(folder, reading["path"])
    _write_sections(draft, tables, readings)
    _add_findings(draft, folder)
    if draft.stand_ins:
        note(f"Replace {PLACEHOLDER} in the spec, at {listing(draft.stand_ins)}.")
    return draft.text if out else as_ascii(draft.text)


def _seen_from(folder: Path, path: str) -> str:
    if Path(path).is_absolute() or folder == Path.cwd():
        return path
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # on another drive
        return Path(path).absolute().as_posix()


def _write_sections(draft: Draft, tables: dict[str, Table], readings: dict[str, Reading]) -> None:
    trips, catches, data = tables["data"], tables.get("catches"), readings["data"]
    if catches and exchange_section.is_hauls(trips) and exchange_section.is_lengths(catches):
        exchange_section.write_survey(draft, trips, catches, data, readings["catches"])
        return
    draft.put("data", data if len(data) > 1 else data["path"])
    if catches and (is_subsample := roles.is_subsample(trips, catches)):
        text = (
            f"{trips.name} has its own catch, `{is_subsample}`, and {catches.name} has a row for "
            "each fish that was sampled. A subsample is not the catch, so that table is not used."
        )
        draft.comment(text)
        warn(text)
        IndexSection(draft, trips, None).write()
    elif catches:
        IndexSection(draft, *write_catches(draft, trips, catches, readings["catches"])).write()
    elif tows := find_paired_tows(trips):
        write_calibration(draft, tows)
    else:
        IndexSection(draft, trips, None).write()


def _readings(
    paths: dict[str, Path], sheet: str | None, overrides: Sequence[str]
) -> dict[str, Reading]:
    readings: dict[str, Reading] = {key: {"path": path.as_posix()} for key, path in paths.items()}
    readings["data"] |= {"sheet": sheet} if sheet else {}
    known = [f"{name}.{key}" for name in paths for key in Source.model_fields if key != "path"]
    for key, value in map(parse_override, overrides):
        if key not in known:
            raise SpecError(
                f"--set {key}: `init` takes only how to read its files. {suggest(key, known)}"
            )
        section, _, name = key.partition(".")
        readings[section] |= {} if value is None else {name: value}
    return readings


def _read(section: str, reading: Reading) -> Table:
    """Of an exchange file, the hauls or the lengths: `reading` is then told which."""
    try:
        source = load_spec({"data": reading}).section("data")
        with reading_once(source, RequiredColumns()):
            _check_width(source)
            return read_table(source, RequiredColumns(others=True))
    except SeveralTables as error:
        kind = "HH" if section == "data" else "HL"
        if {"HH", "HL"} <= set(error.choices):
            within = f"{reading['sheet']}/" if "sheet" in reading else ""
            reading["sheet"] = within + kind
            return _read(section, reading)
        option = "--sheet " if section == "data" else "--set catches.sheet="
        raise DataError(f"{error} For `init`, that is {option}NAME.") from error
    except DataError as error:
        if not any(f"`{key}" in str(error) for key in Source.model_fields):
            raise
        raise DataError(
            f"{error} For `init`, give such a key as --set {section}.KEY=VALUE."
        ) from error


def _check_width(source: Source) -> None:
    try:
        with muted():
            table = read_table(source, RequiredColumns())
    except DataError:
        return  # one column alone may well be empty; reading them all says what is wrong
    if (width := len(table.header)) > limits.INIT_COLUMNS:
        raise DataError(
            f"{table.name} has {width:,} columns, and the limit of `init` is "
            f"{limits.INIT_COLUMNS:,}. Run it on a copy with only a few of the species' columns."
        )


def _add_lengths(readings: dict[str, Reading], tables: dict[str, Table]) -> None:
    """An exchange file holds its own catches."""
    sheet = str(readings["data"]["sheet"])
    if sheet.upper().endswith("HH"):
        reading = readings["data"] | {"sheet": f"{sheet[:-2]}HL"}
        tables["catches"], readings["catches"] = _read("catches", reading), reading


def save_spec(text: str, path: Path) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise RunError(f"{path} exists already. Remove it, or choose another `--out`.") from None
    except OSError as error:
        raise RunError(f"Cannot write {path} ({error.strerror}).") from error


def _add_findings(draft: Draft, folder: Path) -> None:
    unanswered = [key for key, value in draft.stand_ins.items() if value is None]
    if lacking := [key for key in unanswered if key not in _OPTIONAL]:
        draft.comment(f"The data are not audited until {listing(lacking)} is filled in.")
        return
    tried = [f"{key}: {values}" for key, values in draft.stand_ins.items() if values is not None]
    trial = f" (tried with {listing(tried)})" if tried else ""
    try:
        findings = _findings_of(_check(draft, folder))
    except FishidxError as error:
        draft.comment(f"`fishidx check` stops{trial}: {error}")
        warn(f"`fishidx check` stops on this spec{trial}: {error}")
        return
    draft.comment(f"`fishidx check` finds{trial}{':' if findings else ' nothing amiss.'}")
    for finding in findings[:_MOST_FINDINGS]:
        draft.comment(f"- {finding}")
    if len(findings) > _MOST_FINDINGS:
        draft.comment(f"- And {len(findings) - _MOST_FINDINGS:,} more.")
    if findings:
        note("The end of the spec says what was found in the data.")


def _check(draft: Draft, folder: Path) -> Result:
    document = parse_document(draft.text, Location("the spec", None, folder))
    with muted():
        return execute("check", Job(load_spec(document, list(draft.stand_ins.items())), None), 1)


def _findings_of(result: Result) -> list[str]:
    """Those of the audit, and any other warning. A finding is usually a warning too."""
    audit = list(dict.fromkeys(result["audit"]["message"])) if "audit" in result else []
    rest = [text for text in result.warnings if not any(finding in text for finding in audit)]
    return [*audit, *rest]
