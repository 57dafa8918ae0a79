"""Run `check` on a starter spec, and write what it finds into the spec."""

from pathlib import Path

from fishidx.base import messages
from fishidx.base.errors import FishidxError
from fishidx.base.result import Result
from fishidx.base.text import listing
from fishidx.commands.init.draft import Draft
from fishidx.commands.running.execute import execute
from fishidx.commands.running.job import Job
from fishidx.spec.document import Place, parse_document
from fishidx.spec.load import load_spec

_OPTIONAL = ("standardize.effort", "standardize.by", "calibrate.sampled")
_MOST_FINDINGS = 30


def add_findings(draft: Draft, folder: Path) -> None:
    if lacking := [
        k for k, values in draft.stand_ins.items() if values is None and k not in _OPTIONAL
    ]:
        draft.comment(f"The data are not audited until {listing(lacking)} is filled in.")
        return
    tried = [f"{key}: {values}" for key, values in draft.stand_ins.items() if values is not None]
    trial = f" (tried with {listing(tried)})" if tried else ""
    try:
        findings = findings_of(_check(draft, folder))
    except FishidxError as error:
        draft.comment(f"`fishidx check` stops{trial}: {error}")
        messages.warn(f"`fishidx check` stops on this spec{trial}: {error}")
        return
    draft.comment(f"`fishidx check` finds{trial}{':' if findings else ' nothing amiss.'}")
    for finding in findings[:_MOST_FINDINGS]:
        draft.comment(f"- {finding}")
    if len(findings) > _MOST_FINDINGS:
        draft.comment(f"- And {len(findings) - _MOST_FINDINGS:,} more.")
    if findings:
        messages.note("The end of the spec says what was found in the data.")


def _check(draft: Draft, folder: Path) -> Result:
    document = parse_document(draft.text, Place("the spec", None, folder))
    with messages.muted():
        return execute("check", Job(load_spec(document, list(draft.stand_ins.items())), None), 1)


def findings_of(result: Result) -> list[str]:
    """Those of the audit, and any other warning. A finding is usually a warning too."""
    audit = list(dict.fromkeys(result["audit"]["message"])) if "audit" in result else []
    rest = [text for text in result.warnings if not any(finding in text for finding in audit)]
    return [*audit, *rest]
