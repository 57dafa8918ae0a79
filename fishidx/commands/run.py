"""`fishidx run`: every section of a spec, and then its report."""

from collections.abc import Iterator

from fishidx.base.result import Result
from fishidx.commands.running.execute import execute
from fishidx.commands.running.job import Job
from fishidx.commands.running.order import analyses_of
from fishidx.commands.running.required_columns import required_by
from fishidx.tables import checksums
from fishidx.tables.read import reading_once


def run_analyses(job: Job, jobs: int | None, scheduler: str | None) -> Iterator[tuple[str, Result]]:
    """Each subcommand's result, once it is written. An error leaves the later ones unrun."""
    spec, commands = job.loaded.spec, analyses_of(job)
    with reading_once(spec.data, required_by(spec, *commands)), checksums.remembering():
        for command in commands:
            yield command, execute(command, job, jobs, scheduler)
