"""Which way of allowing for targeting finds a known trend: python switching_fleet.py [FLEETS]

A synthetic fleet fishes three grounds. The target is eight times as dense on the first, and each
ground has three species of its own, which are a tenth as dense on the others.
"""

import sys
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import fishidx

YEARS, TRIPS = 12, 250
TARGET = np.array([8.0, 1.0, 1.0])  # schools met in a trip, by ground
OTHERS = np.kron(0.1 + 0.9 * np.eye(3), [5.0, 3.0, 1.5])  # grounds by species


@dataclass(frozen=True)
class Scenario:
    left: float = 0.4  # the target's abundance in the last year, over that in the first
    on_ground: tuple[float, float] = (0.2, 0.7)  # the share of effort on its ground, first and last
    mixed: bool = False  # a trip divides its time among the grounds
    companions_left: float = 1.0  # as `left`, of the other species of the target's ground
    distinct: bool = True  # the other species differ between grounds


SCENARIOS = {
    "The fleet turns to the target": Scenario(),
    "It turns away from a steady stock": Scenario(left=1, on_ground=(0.7, 0.2)),
    "It does not switch": Scenario(on_ground=(0.45, 0.45)),
    "It turns to the target, and trips mix grounds": Scenario(mixed=True),
    "No switch, and trips mix grounds": Scenario(on_ground=(0.45, 0.45), mixed=True),
    "No switch, mixed trips, and the target's companions fall by 80%": Scenario(
        on_ground=(0.45, 0.45), mixed=True, companions_left=0.2
    ),
    "It turns to the target, and other species are alike on all grounds": Scenario(distinct=False),
}
CLUSTERS, COMPONENTS = {"method": "clusters"}, {"method": "components"}
METHODS: dict[str, tuple[dict[str, Any] | None, str]] = {
    "Year alone": (None, "year"),
    "True ground": (None, "year + log(ground)"),
    "Clusters": (CLUSTERS, "year + cluster"),
    "Best cluster kept": (CLUSTERS, "year"),
    "Components": (COMPONENTS, "year + pc1 + pc2"),
    "Clusters, target counted": (CLUSTERS | {"count_target": True}, "year + cluster"),
    "Components, target counted": (COMPONENTS | {"count_target": True}, "year + pc1 + pc2"),
}


def draw_fleet(scenario: Scenario, rng: np.random.Generator) -> pd.DataFrame:
    year = np.repeat(np.arange(YEARS), TRIPS)
    time = year / (YEARS - 1)
    first = np.interp(time, [0, 1], scenario.on_ground)
    chances = np.column_stack([first, (1 - first) / 2, (1 - first) / 2])
    spent = rng.gamma(2 * chances) if scenario.mixed else 1.0 * rng.multinomial(1, chances)
    spent /= spent.sum(axis=1, keepdims=True)
    others = spent @ (OTHERS if scenario.distinct else np.tile(OTHERS.mean(axis=0), (3, 1)))
    others[:, :3] *= scenario.companions_left ** time[:, None]
    means = np.column_stack([spent @ TARGET * scenario.left**time, others])
    schools = rng.poisson(means * rng.gamma(3, 1 / 3, means.shape))
    catches = pd.DataFrame(rng.gamma(2 * schools, 5.0)).add_prefix("kg_")
    return catches.assign(year=2001 + year, ground=spent @ TARGET)


def change_found(trips: pd.DataFrame, method: str) -> float:
    """The last year over the first, on the line through the log of the index."""
    selection, formula = METHODS[method]
    index = {"year": "year", "family": "delta-gamma", "formula": formula}
    index |= {"index": {"margins": "observed"}, "diagnostics": {"steps": False, "retrospective": 0}}
    spec = {"catches": {"columns": "kg_*"}, "target": "kg_0", "select_species": selection}
    spec["standardize"] = index
    if method == "Best cluster kept":
        clusters = fishidx.select_species(spec, trips)["clusters"].query("cluster != 'none'")
        best = clusters.loc[clusters["target_share"].idxmax(), "cluster"]
        spec["select_species"] = CLUSTERS | {"keep_clusters": best}
    found = fishidx.standardize(spec, trips, jobs=1)["index"].query("index > 0")
    return float(np.exp(np.polyfit(found["year"], np.log(found["index"]), 1)[0] * (YEARS - 1)))


def main(fleets: int) -> None:
    print(f"| Scenario | Truth | {' | '.join(METHODS)} |\n|{' --- |' * (len(METHODS) + 2)}")
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    errors = []
    for number, (name, value) in enumerate(SCENARIOS.items()):
        rng = np.random.default_rng(number)
        drawn = (draw_fleet(value, rng) for _ in range(fleets))
        found = np.array([[change_found(trips, method) for method in METHODS] for trips in drawn])
        errors.append((found.std(axis=0, ddof=1) / found.mean(axis=0)).max() / np.sqrt(fleets))
        cells = " | ".join(f"{mean:.2f}" for mean in (value.left, *found.mean(axis=0)))
        print(f"| {name} | {cells} |", flush=True)
    print(f"\nMeans of {fleets} fleets. The largest Monte Carlo error is {max(errors):.1%} of one.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 20)
