"""The subcommands and their options. Nothing numerical is imported until a subcommand needs it."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from fishidx.base.version import __version__
from fishidx.cli.session import Request, Session, finish, guard, open_screen
from fishidx.cli.tuning import tune_process

_PATH = click.Path(path_type=Path)
_OPTIONS = [
    click.argument("specs", metavar="SPEC...", nargs=-1, required=True, type=_PATH),
    click.option(
        "--out",
        type=_PATH,
        metavar="DIR",
        help="Where results go. Default: the spec's `output`, else out/<spec's name> beside the "
        "spec.",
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
    click.option(
        "--strict",
        is_flag=True,
        help="A finding of the audit that the spec has not accepted is an error.",
    ),
    click.option("--quiet", "-q", is_flag=True, help="Only warnings and errors."),
    click.option("--verbose", "-v", is_flag=True, help="Tracebacks too."),
]


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="fishidx")
def main() -> None:
    """Abundance indices from tow and trip tables. Start with `fishidx init DATA_FILE`.

    Exit status: 0 done; 1 a model failed; 2 the spec, the data or the output folder is at fault;
    3 some groups of a batch failed and the rest were written.
    """


def _add_spec_command(name: str, summary: str, *more_options: Callable[[Any], Any]) -> None:
    def command(**options: Any) -> None:
        carry_out(Request(name, **options))

    for option in reversed([*_OPTIONS, *more_options]):
        command = option(command)
    main.command(name, help=summary)(command)


_add_spec_command(
    "run",
    "Run every section that a spec has, and then its report.\n\n"
    "A spec that reads another's results runs after it, and not at all if that one fails.",
)
_add_spec_command("calibrate", "Estimate factors between two vessels from paired tows.")
_add_spec_command("select-species", "Find the trips that could have caught the target.")
_add_spec_command("standardize", "Estimate an abundance index by year.")
_add_spec_command("simulate", "Measure bias and coverage on data with a known truth.")
_add_spec_command(
    "report",
    "Write one HTML page, with figures and exports, from a spec's results.\n\n"
    "Specs that are given together and read the same data are overlaid as sensitivity runs.",
)
_add_spec_command(
    "check",
    "Validate a spec and its data, and fit nothing.",
    click.option("--save", is_flag=True, help="Write the prepared trips to DIR/check."),
)


@main.command()
@click.argument("file", type=_PATH)
@click.argument("catches", type=_PATH, required=False)
@click.option("--sheet", help="FILE's sheet, R data frame, zip member or record type.")
@click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="How to read a file, as in data.encoding=cp1251 or catches.sheet=landings.",
)
@click.option("--out", type=_PATH, metavar="FILE", help="Write the spec to this new file.")
def init(
    file: Path,
    catches: Path | None,
    sheet: str | None,
    overrides: tuple[str, ...],
    out: Path | None,
) -> None:
    """Print a starter spec for a table of trips, and one of CATCHES if there is one."""

    def work() -> None:
        from fishidx.commands.init.command import save_spec, starter_spec

        text = starter_spec(file, catches, sheet, overrides, out)
        if out:
            save_spec(text, out)
        else:
            click.echo(text, nl=False)

    finish([guard(work, open_screen(quiet=False), verbose=False)])


@main.command()
def schema() -> None:
    """Print the JSON Schema of the spec, for editors."""
    from fishidx.commands.schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))


@main.command()
@click.argument("folder", metavar="DIR", type=_PATH)
def examples(folder: Path) -> None:
    """Write the worked examples, with their synthetic data, into DIR."""
    screen = open_screen(quiet=False)

    def work() -> None:
        from fishidx.commands.examples import write_examples

        screen.say("", f"Wrote the examples. Try: fishidx run {write_examples(folder)}")

    finish([guard(work, screen, verbose=False)])


def carry_out(request: Request) -> None:
    tune_process()
    session = Session(request, open_screen(request.quiet))
    session.load()
    if request.command == "run":
        from fishidx.cli.whole_run import WholeRun

        WholeRun(session).carry_out()
    else:
        session.run_each()
    session.finish()
