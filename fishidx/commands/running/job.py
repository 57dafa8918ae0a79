"""What every subcommand takes and gives."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishidx.spec.load import LoadedSpec

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True)
class Job:
    loaded: LoadedSpec
    out: Path | None  # None where nothing is to be written
    frames: "tuple[DataFrame | None, DataFrame | None]" = (None, None)  # data and catches
    strict: bool = False  # a finding of the audit that the spec has not accepted is an error
    siblings: tuple["Job", ...] = ()  # given on the same command line, and of the same data
    others: tuple["Job", ...] = ()  # given on the same command line, whatever their data

    @property
    def frames_by_section(self) -> dict[str, "DataFrame"]:
        """The tables that were given in Python, in place of the spec's files."""
        given = zip(("data", "catches"), self.frames, strict=True)
        return {name: frame for name, frame in given if frame is not None}

    def among(self, jobs: list["Job"]) -> "Job":
        data = self.loaded.spec.data
        same = (job for job in jobs if job is not self and data and job.loaded.spec.data == data)
        return replace(
            self, siblings=tuple(same), others=tuple(job for job in jobs if job is not self)
        )


@dataclass
class Outcome:
    tables: dict[str, "DataFrame"]
    failed: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)  # for run.json
    files: dict[str, bytes] = field(default_factory=dict)  # other than tables
    changed_inputs: list[Path] = field(default_factory=list)  # since the runs that a report shows
