"""Time whole fishidx processes, with their peak memory, and R's beside them if asked.

The peer is an R script that takes a job (lme4, glmmTMB, forward or simulate) and a CSV file.
"""

import argparse
import csv
import io
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

LOGBOOK = {"year": "year", "catch": "catch_kg", "effort": "hook_hours"}
MIXED = LOGBOOK | {
    "formula": (
        "year + area + gear + crew + lines + hours + season + (1 | vessel) + (1 | year:area)"
    ),
    "index": {"margins": "observed"},
}
CANDIDATES = ["area", "gear", "crew", "length", "lines", "hooks", "away", "hours", "season"]
FORWARD = LOGBOOK | {
    "selection": {"method": "forward", "candidates": CANDIDATES, "interactions": "all"}
}
CALIBRATE = {
    "station": "station",
    "species": "species",
    "vessel": {"column": "vessel", "old": "OLD", "new": "NEW"},
    "count": "number",
    "weight": "kg",
    "groups": ["station_type", "season"],
    "covariates": ["distance", "net_opening"],
}


@dataclass(frozen=True)
class Timing:
    seconds: float
    megabytes: float  # of the largest process
    output: str


def run_once(command: list[Any]) -> Timing:
    with (
        tempfile.TemporaryFile("w+", encoding="utf-8") as output,
        tempfile.TemporaryFile("w+", encoding="utf-8") as errors,
    ):
        start = time.perf_counter()
        process = subprocess.Popen([str(own) for own in command], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{errors.read()}")
        return Timing(
            seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read()
        )


class Bench:
    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options, self.missed = folder, options, 0

    def timed(self, name: str, command: list[Any], repeats: int) -> Timing:
        runs = [run_once(command) for _ in range(repeats)]
        found = Timing(
            statistics.median(r.seconds for r in runs),
            max(r.megabytes for r in runs),
            runs[0].output,
        )
        print(f"{name:48} {found.seconds:7.2f} s {found.megabytes:6.0f} MB", flush=True)
        return found

    def ours(self, name: str, command: str, spec: dict[str, Any], repeats: int = 3) -> Timing:
        (self.folder / "spec.yaml").write_text(json.dumps(spec), encoding="utf-8")
        return self.timed(
            name,
            [sys.executable, "-m", "fishidx", command, self.folder / "spec.yaml", "--quiet"],
            repeats,
        )

    def against_r(self, job: str, file: Path, ours: Timing, least: float) -> Timing | None:
        if not self.options.peer:
            return None
        theirs = self.timed(f"R, {job}", ["Rscript", self.options.peer, job, file], 1)
        self.target("times faster", theirs.seconds / ours.seconds, least=least)
        return theirs

    def target(self, what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
        met = least <= value <= most
        self.missed += not met
        wanted = f"at least {least:g}" if least else f"at most {most:g}"
        print(f"    {value:.4g} {what} (wanted: {wanted}){'' if met else '  MISSED'}", flush=True)

    def indices(self) -> None:
        small, large = self.options.logbooks or [
            self.folder / f"logbook_{n}.csv" for n in (240_000, 2_400_000)
        ]
        mixed = self.ours(
            "mixed model, 240,000 trips", "standardize", {"data": str(small), "standardize": MIXED}
        )
        self.target("MB", mixed.megabytes, most=700)
        self.against_r("lme4", small, mixed, 6)
        if self.options.glmmtmb and (exact := self.against_r("glmmTMB", small, mixed, 6)):
            index = (self.folder / "out/spec/standardize/index.csv").read_text(encoding="utf-8")
            pairs = zip(
                *(csv.DictReader(io.StringIO(own)) for own in (index, exact.output)), strict=True
            )
            self.target(
                "% from its scaled index",
                100 * max(abs(float(a["scaled"]) / float(b["scaled"]) - 1) for a, b in pairs),
                most=0.3,
            )
        tenfold = self.ours(
            "mixed model, 2,400,000 trips",
            "standardize",
            {"data": str(large), "standardize": MIXED},
            1,
        )
        self.target("times the time of 240,000", tenfold.seconds / mixed.seconds, most=12)
        self.target("MB", tenfold.megabytes, most=3000)
        forward = self.ours(
            "forward selection, 240,000 trips",
            "standardize",
            {"data": str(small), "standardize": FORWARD},
        )
        self.against_r("forward", small, forward, 15)

    def calibration(self) -> None:
        imports = self.timed(
            "import pandas, scipy.optimize",
            [sys.executable, "-c", "import pandas, scipy.optimize"],
            5,
        )
        ours = self.ours(
            "calibrate, 300 species", "calibrate", {"data": "tows.csv", "calibrate": CALIBRATE}
        )
        self.target("times the import", ours.seconds / imports.seconds, most=15)

    def species(self) -> None:
        long = {
            "data": "trips.csv",
            "catches": {"path": "catch.csv", "key": "trip", "species": "species", "amount": "n"},
        }
        wide = {"data": "wide.csv", "catches": {"columns": "s*"}}
        for shape, tables, method in (
            ("long", long, "association"),
            ("long", long, "stephens-maccall"),
            ("wide", wide, "stephens-maccall"),
        ):
            spec = tables | {
                "target": "s3",
                "select_species": {
                    "method": method,
                    "year": "year",
                    "min_share": 0,
                    "threshold": 1.5,
                },
            }
            self.target(
                "MB",
                self.ours(
                    f"{method}, 1,000,000 x 300, {shape}", "select-species", spec, 1
                ).megabytes,
                most=2000,
            )

    def simulation(self) -> None:
        file = self.options.scenarios or self.folder / "scenarios.csv"
        study = {"model": "beta-negative-multinomial", "scenarios": str(file), "replicates": 1000}
        ours = self.ours("simulate, 19 x 1,000", "simulate", {"simulate": study})
        self.against_r("simulate", file, ours, 5)
        more = self.ours(
            "simulate, 19 x 20,000", "simulate", {"simulate": study | {"replicates": 20_000}}, 1
        )
        self.target("times the memory of 1,000", more.megabytes / ours.megabytes, most=1.2)


def main() -> int:
    def path(text: str) -> Path:
        return Path(text).resolve()

    jobs = ["indices", "calibration", "species", "simulation"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs, action="append")
    parser.add_argument("--peer", type=path, help="the R script to compare with")
    parser.add_argument(
        "--glmmtmb", action="store_true", help="also run R's full Laplace fit, which takes minutes"
    )
    parser.add_argument("--logbooks", type=path, nargs=2, help="in place of the generated ones")
    parser.add_argument("--scenarios", type=path, help="in place of the generated ones")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, or its memory would be counted as that of each child.
        subprocess.run(
            [sys.executable, Path(__file__).with_name("make_data.py"), folder], check=True
        )
        bench = Bench(Path(folder), options)
        for job in options.only or jobs:
            getattr(bench, job)()
    return int(bench.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
