"""Time whole fishidx processes, with their peak memory, and R's beside them if asked.

The peer is an R script that takes a job (lme4, glmmTMB, forward or simulate) and a CSV file. Beside
it lie smooth_peer.R, which takes the trips, and spatial_peer.R, which takes their folder.
"""

import argparse
import compileall
import csv
import io
import json
import os
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

LOGBOOK = {"year": "year", "catch": "catch_kg", "effort": "hook_hours"}
FIXED_TERMS = "year + area + gear + crew + lines + hours + season"
MIXED = LOGBOOK | {
    "formula": f"{FIXED_TERMS} + (1 | vessel) + (1 | year:area)",
    "index": {"margins": "observed"},
}
PSEUDO = MIXED | {"formula": f"{FIXED_TERMS} + (1 | year:area)", "repeated": "vessel"}
PSEUDO |= {"estimation": "pseudo-likelihood", "dispersion": "pearson"}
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
BATCH = {
    "data": "survey_tows.csv",
    "catches": {"path": "survey_catch.csv", "key": "tow", "species": "species", "amount": "kg"},
    "target": [f"s{i}" for i in range(300)],
    "standardize": {
        "year": "year",
        "factors": ["stratum", "season"],
        "formula": "year + stratum + season + log(depth)",
    },
}
FIRST_RELEASE = "e0c4c0c"
SMOOTHS = {
    "year": "year",
    "effort": "effort",
    "cycles": {"month": [0.5, 12.5]},
    "formula": (
        'year + s(month, bs = "cc", k = 6) + s(log(depth)) + s(temperature) + s(X, Y, k = 100) '
        "+ (1 | vessel)"
    ),
}
FIELDS = {
    "year": "year",
    "effort": "effort",
    "family": "delta-gamma",
    "formula": "year + factor(month) + poly(log(depth), 2) + (1 | vessel)",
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
        process = subprocess.Popen([str(each) for each in command], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        output.seek(0)
        errors.seek(0)
        if status:
            sys.exit(f"{command} failed:\n{errors.read()}")
        return Timing(
            seconds, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), output.read()
        )


def summary(name: str, runs: list[Timing]) -> Timing:
    seconds = sorted(run.seconds for run in runs)
    found = Timing(statistics.median(seconds), max(run.megabytes for run in runs), runs[0].output)
    spread = f"  ({seconds[0]:.2f} to {seconds[-1]:.2f} s)" * (len(runs) > 1)
    print(f"{name:48} {found.seconds:7.2f} s {found.megabytes:6.0f} MB{spread}", flush=True)
    return found


class Bench:
    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options, self.missed = folder, options, 0

    def timed(self, name: str, command: list[Any], repeats: int) -> Timing:
        return summary(name, [run_once(command) for _ in range(repeats)])

    def command(self, subcommand: str, spec: dict[str, Any], name: str = "spec") -> list[Any]:
        (file := self.folder / f"{name}.yaml").write_text(json.dumps(spec), encoding="utf-8")
        return [sys.executable, "-m", "fishidx", subcommand, file, "--quiet"]

    def ours(self, name: str, command: str, spec: dict[str, Any], repeats: int = 3) -> Timing:
        return self.timed(name, self.command(command, spec), repeats)

    def in_turns(self, commands: dict[str, list[Any]]) -> list[Timing]:
        """Three runs of each, in turns, since a shared machine's speed drifts by the minute."""
        rounds = [[run_once(command) for command in commands.values()] for _ in range(3)]
        return [summary(name, [each[i] for each in rounds]) for i, name in enumerate(commands)]

    def against_r(self, job: str, file: Path, ours: Timing, least: float) -> Timing | None:
        if not self.options.peer:
            return None
        theirs = self.timed(f"R, {job}", ["Rscript", self.options.peer, job, file], 1)
        self.target("times faster", theirs.seconds / ours.seconds, least=least)
        return theirs

    def beside_r(self, name: str, ours: list[Any], job: str, file: Path, least: float) -> Timing:
        """For a job that R does quickly enough to be repeated."""
        if not self.options.peer:
            return self.timed(name, ours, 3)
        peer = ["Rscript", self.options.peer, job, file]
        found, theirs = self.in_turns({name: ours, f"R, {job}": peer})
        self.target("times faster", theirs.seconds / found.seconds, least=least)
        return found

    def target(self, what: str, value: float, least: float = 0, most: float = float("inf")) -> None:
        met = least <= value <= most
        self.missed += not met
        wanted = f"at least {least:g}" if least else f"at most {most:g}"
        print(f"    {value:.4g} {what} (wanted: {wanted}){'' if met else '  MISSED'}", flush=True)

    def apart(self, theirs: str, column: str) -> float:
        """The largest difference of the last index from theirs, in percent."""
        index = (self.folder / "out/spec/standardize/index.csv").read_text(encoding="utf-8")
        pairs = zip(*(csv.DictReader(io.StringIO(each)) for each in (index, theirs)), strict=True)
        differing = ((a[column], b[column]) for a, b in pairs if a[column] != b[column])
        return 100 * max((abs(float(a) / float(b) - 1) for a, b in differing), default=0.0)

    def smooths(self) -> None:
        def ours(n: int, refits: bool, repeats: int) -> Timing:
            settings = SMOOTHS | (
                {} if refits else {"diagnostics": {"steps": False, "retrospective": 0}}
            )
            spec = {"data": f"shelf_{n}/trips.csv", "standardize": settings}
            return self.ours(
                f"smooths, {n:,} trips{', refits' * refits}", "standardize", spec, repeats
            )

        plain, whole = ours(240_000, False, 3), ours(240_000, True, 1)
        if self.options.peer:
            script, file = self.options.peer.with_name("smooth_peer.R"), "shelf_240000/trips.csv"
            theirs = self.timed("R, bam", ["Rscript", script, self.folder / file], 1)
            self.target("times faster", theirs.seconds / plain.seconds, least=3)
            self.target("times faster with refits", theirs.seconds / whole.seconds, least=1)
            self.target("times its memory", whole.megabytes / theirs.megabytes, most=1)
            self.target("% from its scaled index", self.apart(theirs.output, "scaled"), most=2)
        tenfold = ours(2_400_000, False, 1)
        self.target("times the time of 240,000", tenfold.seconds / plain.seconds, most=12)
        self.target("MB", tenfold.megabytes, most=3000)

    def _with_fields(self, name: str, n: int, mesh: dict[str, Any]) -> Timing:
        index = {
            "average": "response",
            "total": True,
            "grid": f"shelf_{n}/grid.csv",
            "weight": "area",
        }
        settings = FIELDS | {"space": {"x": "X", "y": "Y", "mesh": mesh}, "index": index}
        spec = {"data": f"shelf_{n}/trips.csv", "standardize": settings}
        return self.ours(f"fields, {name}", "standardize", spec, 1)

    def fields(self) -> None:
        if self.options.peer and self.options.sdmtmb:
            script, result = (
                self.options.peer.with_name("spatial_peer.R"),
                self.folder / "shelf_12000",
            )
            theirs = self.timed("R, sdmTMB", ["Rscript", script, result], 1)
            mesh = {name: str(result / f"{name}.csv") for name in ("vertices", "triangles")}
            ours = self._with_fields("12,000 trips, its mesh", 12_000, mesh)
            self.target("times faster", theirs.seconds / ours.seconds, least=20)
            self.target("times its memory", ours.megabytes / theirs.megabytes, most=0.2)
            index = (result / "sdmtmb_index.csv").read_text(encoding="utf-8")
            self.target("% from its index", self.apart(index, "index"), most=0.2)
        many = self._with_fields("240,000 trips", 240_000, {"vertices": 420})
        self.target("MB", many.megabytes, most=3000)
        short, long = (
            self._with_fields(f"1,000 vertices, {years} years", 600 * years, {"vertices": 1000})
            for years in (15, 30)
        )
        self.target("times the time of 15 years", long.seconds / short.seconds, most=2.6)
        self.target("MB", long.megabytes, most=3000)

    def indices(self) -> None:
        small, large = self.options.logbooks or [
            self.folder / f"logbook_{n}.csv" for n in (240_000, 2_400_000)
        ]
        command = self.command("standardize", {"data": str(small), "standardize": MIXED})
        mixed = self.beside_r("mixed model, 240,000 trips", command, "lme4", small, 12)
        self.target("MB", mixed.megabytes, most=700)
        page = self.ours("its report", "report", {"data": str(small), "standardize": MIXED})
        self.target("times the time of standardize", page.seconds / mixed.seconds, most=2)
        if self.options.glmmtmb and (exact := self.against_r("glmmTMB", small, mixed, 12)):
            self.target("% from its scaled index", self.apart(exact.output, "scaled"), most=0.3)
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

    def pseudo_likelihood(self) -> None:
        file = (self.options.logbooks or [self.folder / "logbook_240000.csv"])[0]
        specs = {"Laplace": MIXED, "pseudo-likelihood": PSEUDO}
        laplace, pseudo = self.in_turns(
            {
                f"{name}, 240,000 trips": self.command(
                    "standardize", {"data": str(file), "standardize": keys}, name
                )
                for name, keys in specs.items()
            }
        )
        self.target("times the time", pseudo.seconds / laplace.seconds, most=2)
        self.target("times the memory", pseudo.megabytes / laplace.megabytes, most=2)
        if shutil.which(
            "Rscript"
        ):  # glmmPQL cannot cross random terms, so both get the vessels alone
            header, *lines = file.read_text(encoding="utf-8").splitlines(keepends=True)
            (some := self.folder / "some.csv").write_text(
                header + "".join(lines[::5]), encoding="utf-8"
            )
            keys = PSEUDO | {"formula": f"{FIXED_TERMS} + (1 | vessel)", "repeated": None}
            ours = self.ours(
                "random vessels, 48,000 trips",
                "standardize",
                {"data": str(some), "standardize": keys},
            )
            theirs = self.timed(
                "R, glmmPQL and lme", ["Rscript", Path(__file__).with_name("glmmpql.R"), some], 1
            )
            self.target("times faster", theirs.seconds / ours.seconds, least=1)
            self.target("% from its presence", self.apart(theirs.output, "presence"), most=1)

    def batch(self) -> None:
        name, ours, old = (
            "300 small indices",
            self.command("standardize", BATCH),
            self.folder / "old",
        )
        archive = ["git", "-C", Path(__file__).parent.parent, "archive", FIRST_RELEASE, "fishidx"]
        if (source := subprocess.run(archive, capture_output=True, check=False)).returncode:
            self.timed(name, ours, 1)
            return print("    1.0.0 is not in this checkout's history, so it is not timed.")
        with tarfile.open(fileobj=io.BytesIO(source.stdout)) as files:
            files.extractall(old, filter="data")
        compileall.compile_dir(old, quiet=1)
        # Python, and its workers, look first in the folder where they start.
        theirs = [
            "sh",
            "-c",
            'cd "$0" && exec "$@"',
            old,
            *self.command("standardize", BATCH, "old"),
        ]
        now, then = self.in_turns({name: ours, "the same in 1.0.0": theirs})
        self.target("times faster", then.seconds / now.seconds, least=3)
        index = (self.folder / "out/old/standardize/index.csv").read_text(encoding="utf-8")
        return self.target("% from its index", self.apart(index, "index"), most=0.001)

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
        for method, each in (
            ("association", {"threshold": 1.5}),
            ("stephens-maccall", {"min_share": 0}),
            ("clusters", {"catch_share": 1}),
            ("components", {"catch_share": 1}),
        ):
            selection = {
                "target": "s3",
                "select_species": {"method": method, "year": "year"} | each,
            }
            commands = {
                f"{method}, 1,000,000 x 300, {shape}": self.command(
                    "select-species", tables | selection, shape
                )
                for shape, tables in (("long", long), ("wide", wide))
            }
            if method == "stephens-maccall":
                runs = self.in_turns(commands)
                self.target("times the long table", runs[1].seconds / runs[0].seconds, most=1.3)
            else:
                runs = [self.timed(name, command, 1) for name, command in commands.items()]
            self.target("MB", max(run.megabytes for run in runs), most=2000)

    def simulation(self) -> None:
        file = self.options.scenarios or self.folder / "scenarios.csv"
        study = {"model": "beta-negative-multinomial", "scenarios": str(file), "replicates": 1000}
        command = self.command("simulate", {"simulate": study})
        ours = self.beside_r("simulate, 19 x 1,000", command, "simulate", file, 12)
        more = self.ours(
            "simulate, 19 x 20,000", "simulate", {"simulate": study | {"replicates": 20_000}}, 1
        )
        self.target("times the memory of 1,000", more.megabytes / ours.megabytes, most=1.2)


def main() -> int:
    def path(text: str) -> Path:
        return Path(text).resolve()

    jobs = ["indices", "smooths", "fields", "batch", "calibration", "species", "simulation"]
    jobs += ["pseudo_likelihood"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=jobs, action="append")
    parser.add_argument("--peer", type=path, help="the R script to compare with")
    parser.add_argument(
        "--glmmtmb", action="store_true", help="also run R's full Laplace fit, which takes minutes"
    )
    parser.add_argument(
        "--sdmtmb", action="store_true", help="also run sdmTMB, which takes minutes"
    )
    parser.add_argument("--logbooks", type=path, nargs=2, help="in place of the generated ones")
    parser.add_argument("--scenarios", type=path, help="in place of the generated ones")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        # In a process of its own, or its memory would be counted as that of each child.
        subprocess.run(
            [sys.executable, Path(__file__).with_name("make_data.py"), folder], check=True
        )
        os.sync()  # or the first job shares the machine with the writing of those files
        bench = Bench(Path(folder), options)
        for job in options.only or jobs:
            getattr(bench, job)()
    return int(bench.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
