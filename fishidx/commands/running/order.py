"""The order of the subcommands within a spec, and of specs that read each other's results."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from fishidx.base.errors import SpecError
from fishidx.base.messages import note
from fishidx.commands.running.job import Job
from fishidx.spec.fields import InputPath, leaves

OF_DATA = ("calibrate", "select-species", "standardize")
ANALYSES = (*OF_DATA, "simulate")
_READING = ("data", "catches", "prepare", "standardize", "simulate")
_TRIPS = ("data", "catches", "target", "prepare", "audit")
_INDEX = (*_TRIPS, "select_species", "standardize")
_ALL_BUT_REPORT = (*_TRIPS, "select_species", "calibrate", "standardize", "simulate")
# The parts of the spec that each subcommand acts on.
SECTIONS = {
    "select-species": (*_TRIPS, "select_species"),
    "standardize": _INDEX,
    "calibrate": (*_TRIPS, "calibrate"),
    "simulate": (*_INDEX, "simulate"),
    "report": ("report",),
    "check": _ALL_BUT_REPORT,
    "run": (*_ALL_BUT_REPORT, "report"),
}


def analyses_of(job: Job) -> list[str]:
    """The subcommands that the spec has a section for, each after those that it may need."""
    spec = job.loaded.spec
    commands = [command for command in ANALYSES if getattr(spec, command.replace("-", "_"))]
    if spec.simulate and spec.data is None and job.frames[0] is None:
        return ["simulate"]  # its `standardize` is then of simulated trips
    if not (commands or spec.report):
        raise SpecError(
            f"{job.loaded.name}: there is nothing to run. Add a section such as `standardize`."
        )
    return commands


def folders_of(job: Job) -> list[Path]:
    """Where the results go, and where a spec would expect them had there been no `--out`."""
    return [folder.resolve() for folder in (job.out or job.loaded.output, job.loaded.output)]


def is_result(path: str, folder: Path, commands: Sequence[str] = ANALYSES) -> bool:
    resolved = Path(path).resolve()
    is_inside = any(resolved.is_relative_to(folder / command) for command in commands)
    return resolved == folder or is_inside


def input_paths(job: Job, sections: Iterable[str]) -> list[InputPath]:
    """The paths and globs that these sections of the spec read."""
    values = leaves([getattr(job.loaded.spec, name) for name in sections])
    return [value for value in values if isinstance(value, InputPath)]


def reads_from(job: Job, folders: Sequence[Path]) -> bool:
    return any(is_result(path, folder) for path in input_paths(job, _READING) for folder in folders)


def in_order(jobs: list[Job]) -> list[Job]:
    """As given, except that a spec comes after those whose results it reads."""
    needs = {
        i: {k for k, other in enumerate(jobs) if k != i and reads_from(job, folders_of(other))}
        for i, job in enumerate(jobs)
    }
    try:
        TopologicalSorter(needs).prepare()
    except CycleError as error:
        names = " -> ".join(jobs[i].loaded.name for i in error.args[1])
        raise SpecError(
            f"The specs read each other's results in a cycle ({names}), so none can run first."
        ) from None
    order: list[int] = []
    while waiting := [i for i in needs if i not in order]:
        order.append(next(i for i in waiting if needs[i] <= set(order)))
    return [jobs[i] for i in order]


def with_fresh_results(job: Job, jobs: Sequence[Job]) -> Job:
    """Under `--out`, read what this run writes, and not what an earlier one left."""

    def moved(path: InputPath) -> InputPath:
        for other in jobs:
            now, usual = folders_of(other)
            fresh = now != usual and not is_result(path, now)
            if fresh and is_result(path, usual, analyses_of(other)):
                new = now / Path(path).resolve().relative_to(usual)
                note(f"{job.loaded.name}: in place of {path}, this run's {new} is read.")
                return InputPath(new.as_posix())
        return path

    spec = job.loaded.spec
    spec = spec.model_copy(update={key: _with_paths(getattr(spec, key), moved) for key in _READING})
    return replace(job, loaded=replace(job.loaded, spec=spec))


def _with_paths(value: Any, change: Callable[[InputPath], InputPath]) -> Any:
    if isinstance(value, BaseModel):
        new = {key: _with_paths(item, change) for key, item in value}
        return value.model_copy(update={key: new[key] for key, item in value if new[key] != item})
    if isinstance(value, list):
        return [_with_paths(item, change) for item in value]
    return change(value) if isinstance(value, InputPath) else value
