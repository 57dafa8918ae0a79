"""Carry out what the command line asks for, and turn any failure into one message."""

import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishidx.base.errors import FishidxError, SpecError

if TYPE_CHECKING:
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


def open_screen(quiet: bool) -> "Screen":
    from fishidx.cli.console import Screen

    return Screen(quiet)


def guard(work: Callable[[], int], screen: "Screen", verbose: bool) -> int:
    """The exit status of some work, with any failure as one message."""
    try:
        with screen.attached():
            return work()
    except KeyboardInterrupt:
        screen.error("Interrupted. Earlier results are as they were.")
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


def carry_out(request: Request) -> None:
    screen = open_screen(request.quiet)
    jobs: list[Job] = []
    rules: list[str] = []

    def guarded(work: Callable[..., int], *arguments: Any) -> int:
        return guard(lambda: work(request, *arguments), screen, request.verbose)

    statuses = [guarded(_load, spec, jobs) for spec in request.specs]
    statuses += [guarded(_execute, job, jobs, screen, rules) for job in jobs]
    if request.depfile and rules:
        statuses.append(guarded(_write_rules, rules))
    finish(statuses)


def _load(request: Request, spec: Path, jobs: list["Job"]) -> int:
    from fishidx.commands.running.job import Job
    from fishidx.spec.load import load_spec, parse_override

    recipe = load_spec(spec, [parse_override(option) for option in request.overrides])
    out = request.out / spec.stem if request.out and len(request.specs) > 1 else request.out
    out = (out or recipe.output) if request.save else None
    if other := next((job for job in jobs if out and job.out == out), None):
        raise SpecError(
            f"{spec} and {other.recipe.name} would both write to {out}. Run them apart."
        )
    jobs.append(Job(recipe, out, strict=request.strict))
    return 0


def _execute(
    request: Request, job: "Job", jobs: list["Job"], screen: "Screen", rules: list[str]
) -> int:
    from fishidx.base import messages
    from fishidx.commands.running.dependencies import make_rule
    from fishidx.commands.running.execute import execute

    name = job.recipe.name
    try:
        with messages.about(name if len(request.specs) > 1 else ""):
            result = execute(request.command, job.among(jobs), request.jobs, request.scheduler)
    except FishidxError as error:
        if len(request.specs) == 1 or name in str(error):
            raise
        raise type(error)(f"{name}: {error}") from error
    screen.result(request.command, name, result)
    if request.depfile and job.out:
        rules.append(make_rule(request.command, job))
    return _SOME_FAILED if result.failed else 0


def _write_rules(request: Request, rules: list[str]) -> int:
    from fishidx.commands.running.dependencies import write_depfile

    assert request.depfile is not None
    write_depfile(request.depfile, rules)
    return 0
