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
    work: Callable[[], object], screen: "Screen", verbose: bool, written: Sequence[Path] = ()
) -> int | None:
    """Do some work. A failure is shown as one message, and its exit status is returned."""
    try:
        with screen.attached():
            work()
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
    return None


def _explain(error: Exception) -> str:
    if isinstance(error, FishidxError):
        return str(error)
    if isinstance(error, MemoryError):
        return "Out of memory. Use fewer `--jobs`, or a model with fewer levels."
    return (
        f"An internal fault in fishidx ({type(error).__name__}: {error}). `--verbose` shows where."
    )


def finish(statuses: list[int | None]) -> None:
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
    statuses: list[int | None] = field(default_factory=list)
    written: list[Path] = field(default_factory=list)

    def attempt(self, work: Callable[[], object], job: "Job | None" = None) -> bool:
        """Whether the work succeeded. Of several specs, its messages name the job's."""
        name = job.loaded.name if job and len(self.request.specs) > 1 else ""

        def named() -> None:
            try:
                with messages.about(name):
                    work()
            except FishidxError as error:
                if name in str(error):
                    raise
                raise type(error)(f"{name}: {error}") from error

        self.statuses.append(guard(named, self.screen, self.request.verbose, self.written))
        return self.statuses[-1] is None

    def load(self) -> None:
        for spec in self.request.specs:
            if not self.attempt(partial(self._load, spec)):
                self.unloaded.append(spec)

    def _load(self, spec: Path) -> None:
        with importing():
            from fishidx.commands.running.job import Job
            from fishidx.spec.load import load_spec, parse_override

        loaded = load_spec(spec, [parse_override(option) for option in self.request.overrides])
        out = (self.request.out_of(spec) or loaded.output) if self.request.save else None
        if other := next((job for job in self.jobs if out and job.out == out), None):
            raise SpecError(
                f"{spec} and {other.loaded.name} would both write to {out}. Run them apart."
            )
        self.jobs.append(Job(loaded, out, strict=self.request.strict))

    def run_each(self) -> None:
        for job in self.jobs:
            self.attempt(partial(self._execute, job), job)

    def _execute(self, job: "Job") -> None:
        from fishidx.commands.running.dependencies import make_rule
        from fishidx.commands.running.execute import execute

        request = self.request
        result = execute(request.command, job.among(self.jobs), request.jobs, request.scheduler)
        self.show(request.command, job, result)
        if request.depfile and job.out:
            self.rules.append(make_rule(request.command, job))

    def finish(self) -> None:
        if self.request.depfile and self.rules:
            from fishidx.commands.running.dependencies import write_depfile

            self.attempt(partial(write_depfile, self.request.depfile, self.rules))
        finish(self.statuses)

    def show(self, command: str, job: "Job", result: "Result") -> None:
        self.written += filter(None, [result.folder])
        self.screen.result(command, job.loaded.name, result)
        self.statuses.append(_SOME_FAILED if result.failed else 0)
