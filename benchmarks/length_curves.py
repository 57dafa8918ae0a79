"""Error and coverage of each family of length curves, where every station has its own curve."""

import time

import numpy as np

from fishidx.base import parallel
from fishidx.base.arrays import Z_95
from fishidx.calibration.lengths.curves import LengthData
from fishidx.calibration.lengths.length_tables import length_tables
from fishidx.calibration.pairs import Rows
from fishidx.examples.trawl import humped_factor, varying_stations
from fishidx.models.formula import parse_formula
from fishidx.spec.settings.calibrate import Length

# The family, the stations, the resamples for the limits, and the experiments drawn.
RUNS = [
    ("binomial", 40, 0, 200),
    ("beta-binomial", 40, 0, 100),
    ("glmm", 40, 0, 200),
    ("random-curves", 40, 0, 200),
    ("random-curves", 10, 0, 200),
    ("random-curves", 40, 100, 60),
    ("random-curves", 10, 100, 60),
]


def one_experiment(seed: int, family: str, stations: int, replicates: int) -> list[float]:
    """The mean error of log rho, its mean square, and the share of lengths within the limits."""
    table = varying_stations(np.random.default_rng(seed), stations).query("old + new > 0")
    station, (old, new) = table["station"].to_numpy(), table[["old", "new"]].to_numpy(float).T
    lengths, at = np.unique(table["length"].to_numpy(float), return_inverse=True)
    settings = Length(column="length", family=family, replicates=replicates)
    rows, curves = Rows(1, 0 * at, station, old, new), [parse_formula("s(length)")]
    data = LengthData("", rows, at, lengths, old, np.arange(stations), curves, settings, None, Z_95)
    curve = length_tables(data)["by_length"]
    truth = humped_factor(curve["length"])
    error = np.log(curve["rho"] / truth)
    return [error.mean(), (error**2).mean(), truth.between(curve["lower"], curve["upper"]).mean()]


def main() -> None:
    print("| Family | Stations | Resamples | Draws | Bias | RMSE | Coverage | CPU s a draw |")
    print("| --- " * 8 + "|")
    for *settings, draws in RUNS:
        start = time.process_time()
        bias, square, covered = np.transpose([one_experiment(i, *settings) for i in range(draws)])
        each = (time.process_time() - start) / draws
        print(
            "| `{}` | {} | {} |".format(*settings),
            f"{draws} | {bias.mean():+.3f} | {square.mean() ** 0.5:.3f} | {covered.mean():.1%} ± "
            f"{100 * covered.std() / draws**0.5:.1f} | {each:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    with parallel.one_thread():
        main()
