"""Run a subcommand, and write its folder."""

import importlib
from collections.abc import Callable
from contextlib import nullcontext
from pathlib import Path

from fishidx.audit.log import AuditLog, keeping, refuse_findings
from fishidx.base import messages, parallel
from fishidx.base.result import Result
from fishidx.commands.running.dependencies import inputs_as_read, mark_out_of_date
from fishidx.commands.running.job import Job, Outcome
from fishidx.commands.running.order import SECTIONS
from fishidx.spec.inapplicable import review_keys
from fishidx.spec.settings.audit import Audit
from fishidx.tables import checksums
from fishidx.tables.runs import checkpoints
from fishidx.tables.runs.folder import check_target, locked
from fishidx.tables.runs.stored import write_run


def execute(
    command: str, job: Job, jobs: int | None = None, scheduler: str | None = None
) -> Result:
    if job.out is None:
        with messages.recorded() as said, parallel.workers(jobs, scheduler):
            return _result(_run(command, job), said)
    check_target(job.out / command)
    # The report reads the folder, so it holds the lock throughout. The others need it to write.
    reads = command == "report"
    with (
        checksums.remembering(),
        messages.recorded() as said,
        locked(job.out) if reads and job.out.exists() else nullcontext(),
    ):
        with parallel.workers(jobs, scheduler):
            outcome = _run(command, job)
        inputs = inputs_as_read(command, job)
        changed = [path for path, sha256 in inputs.items() if checksums.differs(path, sha256)]
        if changed:
            messages.warn(
                f"{changed[0]} was changed during the run. The results are of the file as it was "
                "before. Run again."
            )
        result = _result(outcome, said)
        with nullcontext() if reads else locked(job.out):
            result.folder = _write(command, job, job.out, outcome, result, inputs)
            mark_out_of_date(result.folder, [*changed, *outcome.changed_inputs])
    if command == "simulate":
        checkpoints.discard(job.out)
    return _result(outcome, said, result.folder)


def _run(command: str, job: Job) -> Outcome:
    sections = SECTIONS["run" if command == "check" else command]
    review_keys(job.loaded, sections)
    if job.loaded.spec.report and job.loaded.spec.report.exports:
        from fishidx.reporting.exports import check_exports

        check_exports(job.loaded, review="report" in sections)
    module = importlib.import_module(f"fishidx.commands.{command.replace('-', '_')}")
    if hasattr(module, "__path__"):  # a subcommand with a folder of its own
        module = importlib.import_module(f"{module.__name__}.command")
    return _reported(module.run(job), job) if command == "report" else _audited(module.run, job)


def _audited(run: Callable[[Job], Outcome], job: Job) -> Outcome:
    """The audit works in this process, before any fit, so its findings are all here."""
    audit_log = AuditLog(job.loaded.spec.audit or Audit(), job.strict)
    with keeping(audit_log):
        outcome = run(job)
    audit_log.note_unused()
    outcome.tables |= audit_log.tables(outcome.facts.get("group_columns", []))
    if ratio := outcome.facts.get("new_over_old"):  # which ends every table of `calibrate`
        outcome.tables["audit"] = outcome.tables["audit"].assign(new_over_old=ratio)
    return outcome


def _reported(outcome: Outcome, job: Job) -> Outcome:
    """The report reads no data, so it is strict about the findings of the runs that it shows."""
    if job.strict and (audit := outcome.tables.get("audit")) is not None:
        refuse_findings(audit.loc[~audit["accepted"], "message"].tolist())
    return outcome


def _result(outcome: Outcome, said: list[messages.Message], folder: Path | None = None) -> Result:
    warnings, notes = ([m.text for m in said if m.level == level] for level in ("warning", "note"))
    return Result(outcome.tables, warnings, notes, outcome.failed, folder)


def _write(
    command: str, job: Job, out: Path, outcome: Outcome, result: Result, read: dict[Path, str]
) -> Path:
    inputs: list[object] = [{"path": path.as_posix(), "sha256": read[path]} for path in read]
    for name, frame in job.frames_by_section.items():
        inputs.append({"path": None, "frame": name, "rows": len(frame)})
    facts = {"seed": None, "group_columns": [], **outcome.facts, "inputs": inputs}
    return write_run(out, command, job.loaded.spec, result, facts, outcome.files)
