"""The rule for separated levels, against dropping every such level.

Prints the table of docs/methods.md. All data are synthetic.
"""

import tempfile
import warnings
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from scipy import special

import fishidx
from fishidx.index.parts import fitting, separation

DRAWS, YEARS, TRIPS, AREAS = 60, 6, 1200, 12
# The areas' effects on the log density. At the ends, an area often separates.
DESIGNS = {
    "rich": np.r_[np.linspace(-0.7, 0.5, 4), np.full(8, 2.0)],
    "poor": np.r_[np.full(3, -4.5), np.linspace(-1, 0.5, 9)],
}
SETTINGS = {
    "Link scale": {},
    "Grid": {"index": {"average": "response"}},
    "Random vessels": {"formula": "year + area + (1 | vessel)"},
    "Bootstrap": {"index": {"variance": "bootstrap", "bootstrap": {"replicates": 40}}},
    "Truncated Poisson": {"family": "delta-truncated-poisson", "catch": "count"},
    "Poisson": {"family": "poisson", "catch": "count"},
}


def draw(quality: np.ndarray, seed: int) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """The trips, and the true trends of the weight and of the count."""
    rng, trend = np.random.default_rng(seed), np.linspace(0.4, -0.4, YEARS)
    year, area, vessel = (rng.integers(size, size=TRIPS) for size in (YEARS, AREAS, 30))
    eta = trend[year] + quality[area] + rng.normal(0, 0.2, 30)[vessel]
    catch = (rng.random(TRIPS) < special.expit(2.5 * eta)) * rng.lognormal(trend[year] / 2, 0.5)
    truth = special.expit(2.5 * (trend[:, None] + quality)).mean(axis=1) * np.exp(trend / 2)
    columns = {"year": 2001 + year, "area": area, "vessel": vessel, "catch": catch}
    return pd.DataFrame(columns | {"count": rng.poisson(np.exp(eta))}), truth, np.exp(trend)


def always_dropped(part, terms, is_separable):
    kept, dropped = separation.drop_separated(part, terms)
    return part.take(kept), dropped, []


def always_augmented(part, terms, is_separable):
    with mock.patch.object(type(part.family), "is_log_linear", False):
        return separation.without_separation(part, terms, is_separable)


def flipped(trips: pd.DataFrame, column: str) -> pd.DataFrame:
    """With one trip changed, in the area that is nearest to separation."""
    share = (trips[column] > 0).groupby(trips["area"]).mean()
    area = (share - 0.5).abs().idxmax()
    result = trips.loc[trips["area"] == area, column] > 0
    row = (result != (share[area] > 0.5)).idxmax()
    return trips.assign(**{column: trips[column].mask(trips.index == row, 1 - result[row])})


def one_draw(design: str, name: str, rule, grid: Path, seed: int) -> list[float]:
    warnings.simplefilter("ignore")
    settings = {"year": "year", "catch": "catch", "factors": "area", "formula": "year + area"}
    settings |= {"diagnostics": {"steps": False, "retrospective": 0}} | SETTINGS[name]
    if name == "Grid":
        settings["index"] = settings["index"] | {"grid": grid}
    trips, *truths = draw(DESIGNS[design], seed)
    with mock.patch.object(fitting, "without_separation", rule):
        index = fishidx.standardize({"standardize": settings}, trips, jobs=1)["index"]
        settings["index"] = settings.get("index", {}) | {"variance": "goodman"}
        other = fishidx.standardize({"standardize": settings}, flipped(trips, settings["catch"]))[
            "index"
        ]
    truth = truths[settings["catch"] == "count"]
    truth = truth / truth.mean()
    error = np.log(index["scaled"] / truth)
    covered = (index["scaled_lower"] < truth) & (truth < index["scaled_upper"])
    jump = np.abs(np.log(other["scaled"] / index["scaled"])).max()
    return [error.iloc[-1] - error[0], jump, covered.mean(), index["cv"].median()]


def main(grid: Path) -> None:
    pd.DataFrame({"area": range(AREAS)}).to_csv(grid, index=False)
    print("| Setting | Design | Bias of the log trend | Worst jump | Coverage | CV |")
    for name in SETTINGS:
        for design in DESIGNS:
            found = []
            for rule in (always_dropped, always_augmented):
                tasks = (
                    joblib.delayed(one_draw)(design, name, rule, grid, i) for i in range(DRAWS)
                )
                bias, jump, covered, cv = np.array(joblib.Parallel(-1)(tasks)).T
                found.append(
                    [
                        f"{np.nanmean(bias):+.2f}",
                        f"{np.nanmax(jump):.2f}",
                        f"{covered.mean():.0%}",
                        f"{np.median(cv):.2f}",
                    ]
                )
            print(
                f"| {name} | {design} |",
                " | ".join(map(" / ".join, zip(*found, strict=True))),
                "|",
                flush=True,
            )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "grid.csv")
