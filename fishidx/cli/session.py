"""Carry out what the command line asks for, and turn any failure into one message."""

import sys
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from fishidx.base import messages
from fishidx.base.errors import FishidxError, SpecError
from fishidx.base.text import listing
from fishidx.cli.tuning import importing

if TYPE_CHECKING:
    from fishidx.base.result import Result
    from fishidx.cli.console import Screen
    from fishidx.commands.running.job import Job

_SOME_FAILED, _INTERRUPTED = 3, 130


@dataclass(frozen=True)
class Request:
    command: str
    specs: tuple[Path, ...]
    out: Path | None
    overrides: tuple[str, ...]
    jobs: int | None
    scheduler: str | None
    depfile: Path | None
    quiet: bool
    verbose: bool
    strict: bool
    save: bool = True

    def out_of(self, spec: Path) -> Path | None:
        return self.out / spec.stem if self.out and len(self.specs) > 1 else self.out


def open_screen(quiet: bool) -> "Screen":
    from fishidx.cli.console import Screen

    return Screen(quiet)


def guard(
    work: Callable[[], int], screen: "Screen", verbose: bool, written: Sequence[Path] = ()
) -> int:
    """The exit status of some work, with any failure as one message."""
    try:
        with screen.attached():
            return work()
    except KeyboardInterrupt:
        new = f"This run had written {listing(written)}. All other" if written else "Earlier"
        screen.error(f"Interrupted. {new} results are as they were.")
        sys.exit(_INTERRUPTED)
    except BrokenPipeError:
        raise  # the reader of the output has gone, which click deals with
    except Exception as error:
        if verbose:
            screen.say("", traceback.format_exc())
        screen.error(_explain(error))
        return error.exit_status if isinstance(error, FishidxError) else 1


def _explain(error: Exception) -> str:
    if isinstance(error, FishidxError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer `--jobs`, or a model with fewer levels."
    return (
        f"An internal fault in fishidx ({type(error).__name__}: {error}). `--verbose` shows where."
    )


def finish(statuses: list[int]) -> None:
    """Of several specs, the gravest status."""
    sys.exit(next((status for status in (2, 1, _SOME_FAILED) if status in statuses), 0))


@dataclass
class Session:
    """One command line at work. A spec that fails does not stop the others."""

    request: Request
    screen: "Screen"
    jobs: list["Job"] = field(default_factory=list)
    unloaded: list[Path] = field(default_factory=list)
    rules: list[str] = field(default_factory=list)
    statuses: list[int] = field(default_factory=list)
    written: list[Path] = field(default_factory=list)

    def attempt(self, work: Callable[[], object], job: "Job | None" = None) -> bool:
        """Whether the work succeeded. Of several specs, its messages name the job's."""
        name = job.loaded.name if job and len(self.request.specs) > 1 else ""
        succeeded = False

        def named() -> int:
            nonlocal succeeded
            try:
                with messages.about(name):
                    work()
            except FishidxError as error:
                if name in str(error):
                    raise
                raise type(error)(f"{name}: {error}") from error
            succeeded = True
            return 0

        self.statuses.append(guard(named, self.screen, self.request.verbose, self.written))
        return succeeded

    def load(self) -> None:
        for spec in self.request.specs:
            if not self.attempt(partial(_load, self, spec)):
                self.unloaded.append(spec)

    def run_each(self) -> None:
        for job in self.jobs:
            self.attempt(partial(_execute, self, job), job)

    def finish(self) -> None:
        if self.request.depfile and self.rules:
            self.attempt(partial(_write_rules, self.request.depfile, self.rules))
        finish(self.statuses)

    def show(self, command: str, job: "Job", result: "Result") -> None:
        self.written += filter(None, [result.folder])
        self.screen.result(command, job.loaded.name, result)
        self.statuses.append(_SOME_FAILED if result.failed else 0)


def _load(session: Session, spec: Path) -> None:
    with importing():
        from fishidx.commands.running.job import Job
        from fishidx.spec.load import load_spec, parse_override

    request = session.request
    loaded = load_spec(spec, [parse_override(option) for option in request.overrides])
    out = (request.out_of(spec) or loaded.output) if request.save else None
    if other := next((job for job in session.jobs if out and job.out == out), None):
        raise SpecError(
            f"{spec} and {other.loaded.name} would both write to {out}. Run them apart."
        )
    session.jobs.append(Job(loaded, out, strict=request.strict))


def _execute(session: Session, job: "Job") -> None:
    from fishidx.commands.running.dependencies import make_rule
    from fishidx.commands.running.execute import execute

    request = session.request
    result = execute(request.command, job.among(session.jobs), request.jobs, request.scheduler)
    session.show(request.command, job, result)
    if request.depfile and job.out:
        session.rules.append(make_rule(request.command, job))


def _write_rules(path: Path, rules: list[str]) -> None:
    from fishidx.commands.running.dependencies import write_depfile

    write_depfile(path, rules)
