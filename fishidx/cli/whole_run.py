"""`fishidx run` of one spec or many: all analyses in order, and then the reports."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fishidx.base import messages
from fishidx.base.errors import RunError
from fishidx.cli.session import Session
from fishidx.commands.run import run_analyses
from fishidx.commands.running import order
from fishidx.commands.running.dependencies import make_rule
from fishidx.commands.running.execute import execute
from fishidx.commands.running.job import Job


@dataclass
class WholeRun:
    session: Session
    stale: dict[Path, str] = field(default_factory=dict)  # the folders of specs that failed
    jobs: list[Job] = field(default_factory=list)

    def carry_out(self) -> None:
        session = self.session
        for spec in session.unloaded:
            self.stale[(spec.parent / "out" / spec.stem).resolve()] = str(spec)
            if out := session.request.out_of(spec):
                self.stale[out.resolve()] = str(spec)
        runnable = [job for job in session.jobs if self._attempt(job, order.analyses_of)]
        if not session.attempt(lambda: self.jobs.extend(order.in_order(runnable))):
            return
        done = [job for job in self.jobs if self._attempt(job, self._analyse)]
        # Last, as each overlays the others' indices; and never those that a failure left behind.
        for job in done:
            self._attempt(job.among(done), self._report)

    def _attempt(self, job: Job, work: Callable[[Job], object]) -> bool:
        succeeded = self.session.attempt(lambda: work(job), job)
        if not succeeded and work != self._report:
            self.stale |= dict.fromkeys(order.folders_of(job), job.loaded.name)
        return succeeded

    def _analyse(self, job: Job) -> None:
        request = self.session.request
        for folder, name in self.stale.items():
            if order.reads_from(job, [folder]):
                raise Skipped(f"Not run, since it reads the results of {name}, which failed.")
        job = order.with_fresh_results(job, self.jobs)
        with messages.recorded():  # which says once what every subcommand finds in the data
            for command, result in run_analyses(job, request.jobs, request.scheduler):
                self.session.show(command, job, result)

    def _report(self, job: Job) -> None:
        request, settings = self.session.request, job.loaded.spec.report
        shown = [*settings.sensitivity, *settings.bridge] if settings else []
        for path in (Path(name).resolve() for name in shown):
            for folder, name in self.stale.items():
                if order.is_result(str(path), folder) or path == Path(name).resolve():
                    raise Skipped(f"No report is written, since it overlays {name}, which failed.")
        self.session.show("report", job, execute("report", job, request.jobs, request.scheduler))
        if request.depfile:
            with messages.muted():
                job = order.with_fresh_results(job, self.jobs)
            self.session.rules.append(make_rule("run", job))


class Skipped(RunError):
    """The exit status is that of the failure which came first."""

    exit_status = 0
