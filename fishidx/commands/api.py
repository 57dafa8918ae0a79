"""The subcommands as Python functions. The numerical libraries load on the first call.

Each takes a spec, as a path or a mapping, and returns its tables by name.

`data`, `catches`: DataFrames to use in place of the spec's files.
`out`: a folder to write the results to. Without it, nothing is written.
`overrides`: spec values by dotted key, as with `--set`.
`jobs`, `scheduler`: as `--jobs` and `--scheduler`.
`strict`: as `--strict`, a finding of the audit that the spec has not accepted is an error.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fishidx.base.errors import FishidxWarning
from fishidx.base.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

PathLike = str | os.PathLike[str]
SpecLike = PathLike | Mapping[str, Any]
Overrides = Mapping[str, Any] | None


def run(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
) -> dict[str, Result]:
    """Every section of the spec and then its report, as in `results["standardize"]["index"]`.

    The report is made from files, so this always writes: to `out`, or else the spec's folder.
    """
    from fishidx.commands.run import run_analyses
    from fishidx.commands.running.execute import execute
    from fishidx.commands.running.job import Job
    from fishidx.commands.running.order import with_fresh_results
    from fishidx.spec.load import load_spec

    loaded = load_spec(spec, list((overrides or {}).items()))
    job = Job(loaded, loaded.output if out is None else Path(out), (data, catches), strict)
    results = dict(run_analyses(with_fresh_results(job, [job]), jobs, scheduler))
    results["report"] = execute("report", job, jobs, scheduler)
    for text in dict.fromkeys(text for result in results.values() for text in result.warnings):
        warnings.warn(text, FishidxWarning, stacklevel=2)
    return results


def standardize(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
) -> Result:
    """An abundance index by year: `result["index"]`, with the model's tables."""
    return _run("standardize", spec, (data, catches), out, overrides, strict, jobs, scheduler)


def select_species(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    strict: bool = False,
) -> Result:
    """The trips that could have caught the target: `result["trips"]`, `result["species"]`."""
    return _run("select-species", spec, (data, catches), out, overrides, strict)


def calibrate(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
) -> Result:
    """Factors between two vessels from paired tows: `result["factors"]`, `result["estimates"]`."""
    return _run("calibrate", spec, (data, catches), out, overrides, strict, jobs, scheduler)


def simulate(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    strict: bool = False,
) -> Result:
    """The bias and coverage of estimators on data with a known truth: `result["summary"]`."""
    return _run("simulate", spec, (data, catches), out, overrides, strict, jobs, scheduler)


def report(spec: SpecLike, *, out: PathLike | None = None, overrides: Overrides = None) -> Result:
    """Write report.html into `result.folder`, from the results in `out` or the spec's folder."""
    return _run("report", spec, (None, None), out, overrides)


def check(
    spec: SpecLike,
    data: DataFrame | None = None,
    catches: DataFrame | None = None,
    *,
    out: PathLike | None = None,
    overrides: Overrides = None,
    strict: bool = False,
) -> Result:
    """Validate the spec and its data. `result["trips"]` holds the trips after `prepare`."""
    return _run("check", spec, (data, catches), out, overrides, strict)


def _run(
    command: str,
    spec: SpecLike,
    frames: tuple[DataFrame | None, DataFrame | None],
    out: PathLike | None,
    overrides: Overrides,
    strict: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Result:
    from fishidx.commands.running.execute import execute
    from fishidx.commands.running.job import Job
    from fishidx.spec.load import load_spec

    loaded = load_spec(spec, list((overrides or {}).items()))
    folder = Path(out) if out is not None else loaded.output if command == "report" else None
    result = execute(command, Job(loaded, folder, frames, strict), jobs, scheduler)
    for text in result.warnings:
        warnings.warn(text, FishidxWarning, stacklevel=3)
    return result
