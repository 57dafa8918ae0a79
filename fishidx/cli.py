"""The command line. Nothing numerical is imported until a subcommand needs it."""

import json
import sys
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from fishidx.errors import FishidxError, SpecError
from fishidx.version import __version__

if TYPE_CHECKING:
    from fishidx.commands.job import Job
    from fishidx.console import Screen

_SOME_FAILED, _INTERRUPTED = 3, 130
_PATH = click.Path(path_type=Path)
_OPTIONS = [
    click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=_PATH),
    click.option(
        "--out",
        type=_PATH,
        metavar="DIR",
        help=(
            "Where results go. Default: the spec's `output`, else out/<spec's name> beside the "
            "spec."
        ),
    ),
    click.option(
        "--set",
        "overrides",
        multiple=True,
        metavar="KEY=VALUE",
        help="Override a spec value by its dotted key.",
    ),
    click.option(
        "--jobs",
        type=click.IntRange(1, 1024),
        metavar="N",
        help="Local processes. Default: all cores, where the work pays for them.",
    ),
    click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address."),
    click.option(
        "--depfile", type=_PATH, metavar="FILE", help="Write the run's inputs as a rule for make."
    ),
    click.option("--quiet", "-q", is_flag=True, help="Only warnings and errors."),
    click.option("--verbose", "-v", is_flag=True, help="Tracebacks too."),
]


@dataclass(frozen=True)
class _Request:
    command: str
    specs: tuple[Path, ...]
    out: Path | None
    overrides: tuple[str, ...]
    jobs: int | None
    scheduler: str | None
    depfile: Path | None
    quiet: bool
    verbose: bool
    save: bool = True


def _takes_specs(function: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_OPTIONS):
        function = option(function)
    return function


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fishidx")
def main() -> None:
    """Abundance indices from tow and trip tables. Start with `fishidx init DATA_FILE`.

    Exit status: 0 done; 1 a model failed; 2 the spec, the data or the output folder is at fault;
    3 some groups of a batch failed and the rest were written.
    """


@main.command()
@_takes_specs
def calibrate(**options: Any) -> None:
    """Estimate factors between two vessels from paired tows."""
    _run(_Request("calibrate", **options))


@main.command("select-species")
@_takes_specs
def select_species(**options: Any) -> None:
    """Find the trips that could have caught the target."""
    _run(_Request("select-species", **options))


@main.command()
@_takes_specs
def standardize(**options: Any) -> None:
    """Estimate an abundance index by year."""
    _run(_Request("standardize", **options))


@main.command()
@_takes_specs
def simulate(**options: Any) -> None:
    """Measure bias and coverage on data with a known truth."""
    _run(_Request("simulate", **options))


@main.command()
@_takes_specs
def report(**options: Any) -> None:
    """Write one HTML page, with figures and exports, from a spec's results.

    Specs that are given together and read the same data are overlaid as sensitivity runs.
    """
    _run(_Request("report", **options))


@main.command()
@_takes_specs
@click.option("--save", is_flag=True, help="Write the prepared trips to DIR/check.")
def check(**options: Any) -> None:
    """Validate a spec and its data, and fit nothing."""
    _run(_Request("check", **options))


@main.command()
@click.argument("file", type=_PATH)
@click.argument("catches", type=_PATH, required=False)
@click.option("--sheet", help="The sheet of a workbook.")
def init(file: Path, catches: Path | None, sheet: str | None) -> None:
    """Print a starter spec for a table of trips, and one of CATCHES if there is one."""

    def work() -> int:
        from fishidx.commands.init import starter_spec

        # As bytes, so that a redirected spec is UTF-8 on Windows too.
        click.echo(starter_spec(file, catches, sheet).encode("utf-8"), nl=False)
        return 0

    _exit([_guarded(work, _screen(quiet=False), verbose=False)])


@main.command()
def schema() -> None:
    """Print the JSON Schema of the spec, for editors."""
    from fishidx.spec.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def examples(folder: Path) -> None:
    """Write the worked examples, with their synthetic data, into DIR."""
    screen = _screen(quiet=False)

    def work() -> int:
        from fishidx.commands.examples import write_examples

        screen.say("", f"Wrote the examples. Try: fishidx standardize {write_examples(folder)}")
        return 0

    _exit([_guarded(work, screen, verbose=False)])


def _screen(quiet: bool) -> "Screen":
    from fishidx.console import Screen

    return Screen(quiet)


def _guarded(work: Callable[[], int], screen: "Screen", verbose: bool) -> int:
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


def _exit(statuses: list[int]) -> None:
    """Of several specs, the gravest status."""
    sys.exit(next((status for status in (2, 1, _SOME_FAILED) if status in statuses), 0))


def _run(request: _Request) -> None:
    screen = _screen(request.quiet)
    jobs: list[Job] = []
    rules: list[str] = []

    def guarded(work: Callable[..., int], *arguments: Any) -> int:
        return _guarded(lambda: work(request, *arguments), screen, request.verbose)

    statuses = [guarded(_load, spec, jobs) for spec in request.specs]
    statuses += [guarded(_execute, job, jobs, screen, rules) for job in jobs]
    if request.depfile and rules:
        statuses.append(guarded(_write_rules, rules))
    _exit(statuses)


def _load(request: _Request, spec: Path, jobs: list["Job"]) -> int:
    from fishidx.commands.job import Job
    from fishidx.spec.load import load_spec, parse_override

    recipe = load_spec(spec, [parse_override(option) for option in request.overrides])
    out = request.out / spec.stem if request.out and len(request.specs) > 1 else request.out
    out = (out or recipe.output) if request.save else None
    if other := next((job for job in jobs if out and job.out == out), None):
        raise SpecError(
            f"{spec} and {other.recipe.name} would both write to {out}. Run them apart."
        )
    jobs.append(Job(recipe, out))
    return 0


def _execute(
    request: _Request, job: "Job", jobs: list["Job"], screen: "Screen", rules: list[str]
) -> int:
    from fishidx import messages
    from fishidx.commands.execute import execute
    from fishidx.commands.inputs import make_rule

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


def _write_rules(request: _Request, rules: list[str]) -> int:
    from fishidx.commands.inputs import write_depfile

    assert request.depfile is not None
    write_depfile(request.depfile, rules)
    return 0
