"""The files that a run depends on, for run.json and for make."""

import contextlib
import os
import re
from pathlib import Path

from fishidx.base.errors import RunError, SpecError
from fishidx.commands.running.job import Job
from fishidx.commands.running.order import SECTIONS, input_paths, is_result
from fishidx.tables import checksums
from fishidx.tables.paths import contents, expand, folders_searched
from fishidx.tables.runs.folder import RECORD, read_record


def input_files(command: str, job: Job) -> list[Path]:
    """The specs and the tables; and the folders in which a new file would join the data."""
    in_memory = job.frames_by_section
    files = [path.absolute() for path in job.loaded.files]
    for pattern in input_paths(job, [name for name in SECTIONS[command] if name not in in_memory]):
        try:
            paths = expand([pattern])
        except SpecError:
            continue  # of a section that this run had no use for
        if not Path(pattern).exists():
            searched = folders_searched(pattern)
            files += [folder for folder in searched if not _holds_results(folder, job, paths)]
        files += [file for path in paths for file in _within(path)]
    if command == "report" and job.out:
        files += [path for path in _within(job.out) if path.parent.name != "report"]
    return list(dict.fromkeys(files))


def _holds_results(folder: Path, job: Job, data: list[Path]) -> bool:
    """A glob may pass through the output folder, which every run changes."""
    out = (job.out or job.loaded.output).absolute()
    related = out.is_relative_to(folder) or folder.is_relative_to(out)
    return related and not any(path.is_relative_to(folder) for path in data)


def inputs_as_read(command: str, job: Job) -> dict[Path, str]:
    """Each file's checksum."""
    paths = (path.absolute() for path in job.loaded.files)
    specs = dict(zip(paths, job.loaded.checksums, strict=False))
    files = [path for path in input_files(command, job) if path.is_file()]
    return {path: specs.get(path) or checksums.as_read(path) for path in files}


def mark_out_of_date(folder: Path, changed: list[Path]) -> None:
    """Make goes by the times of files, so results of an older input must look older than it."""
    with contextlib.suppress(OSError, ValueError):
        time = min(path.stat().st_mtime for path in changed) - 5
        for path in (folder / RECORD, *folder.glob("report.*")):
            os.utime(path, (time, time))


def _within(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    runs = [folder for folder in (path, *sorted(path.glob("[a-z]*"))) if read_record(folder)]
    return [run / RECORD for run in runs] or [path, *contents(path)]


def make_rule(command: str, job: Job) -> str:
    """The run's record depends on its inputs. An input that disappears then does not stop make."""
    assert job.out is not None
    files, targets = input_files(command, job), [job.out / command / RECORD]
    if command == "run":  # whose last product stands for all, and cannot depend on the others
        out = job.out.resolve()
        files = [path for path in files if not is_result(str(path), out)]
        formats = job.loaded.spec.report.formats if job.loaded.spec.report else ["html"]
        names = [RECORD, *(f"report.{kind}" for kind in formats)]
        targets = [job.out / "report" / name for name in names]
    needs = [_for_make(path) for path in files]
    target = " ".join(_for_make(path, as_given=not job.loaded.spec.output) for path in targets)
    return " \\\n  ".join([f"{target}:", *needs]) + "\n" + "".join(f"\n{need}:\n" for need in needs)


def _for_make(path: Path, as_given: bool = False) -> str:
    """Make compares names as text, so those below the working folder are written relative to it."""
    path = Path(os.path.normpath(path))
    if not as_given and path.is_absolute() and path.is_relative_to(Path.cwd()):
        path = path.relative_to(Path.cwd())
    drive, rest = path.drive, path.as_posix().removeprefix(path.drive)
    return drive + re.sub(r"([ #:])", r"\\\1", rest).replace("$", "$$")


def write_depfile(path: Path, rules: list[str]) -> None:
    start = "# Written by fishidx --depfile.\n"
    try:
        if path.exists() and not path.read_bytes().startswith(start.encode()):
            raise RunError(
                f"{path} exists and fishidx did not write it. Choose another `--depfile`."
            )
        path.parent.mkdir(parents=True, exist_ok=True)
        staged = path.with_name(f".fishidx-{path.name}.{os.getpid()}")
        staged.write_text(start + "\n".join(rules), encoding="utf-8", newline="\n")
        staged.replace(path)
    except OSError as error:
        raise RunError(f"Cannot write {path} ({error.strerror}).") from error
