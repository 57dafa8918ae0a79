"""Both errors of the audit: findings on clean tables, and planted faults that it misses.

Usage: audit_rates.py [--surveys FOLDER] [--clean N] [--repeats N] [--seed N] [--verbose]

Faults are planted in the synthetic sample data and, given their folder, in five real surveys.
Nothing is fitted.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from fishidx.audit.log import AuditLog, keeping
from fishidx.base.errors import DataError
from fishidx.commands.running.job import Job
from fishidx.commands.standardize.tasks import index_tasks
from fishidx.spec.load import load_spec
from fishidx.spec.settings.audit import Audit

SAMPLES = Path(__file__).parents[1] / "sample_data"
Random = np.random.Generator


@dataclass(frozen=True)
class Fishery:
    """The trips have `trip` and `year`, and may have `effort`, `depth`, `area` and `vessel`. The
    catch is their `catch`, or the `amount` of the `target` among the `species` of `catches`."""

    name: str
    trips: pd.DataFrame
    catches: pd.DataFrame | None = None
    target: str = "cod"
    settings: dict = field(default_factory=dict)

    def having(self, **columns: object) -> "Fishery":
        return replace(self, trips=self.trips.assign(**columns))

    @property
    def years(self) -> np.ndarray:
        return np.unique(self.trips["year"])

    @property
    def catch_years(self) -> pd.Series:
        return self.catches["trip"].map(self.trips.set_index("trip")["year"])

    @property
    def spec(self) -> dict:
        terms = {"area": "area", "season": "season", "depth": "depth", "vessel": "(1 | vessel)"}
        formula = " + ".join(["year", *(terms[name] for name in terms if name in self.trips)])
        settings = {
            "year": "year",
            "formula": formula,
            "effort": "effort" if "effort" in self.trips else None,
        }
        spec = {"standardize": settings | self.settings}
        if self.catches is not None:
            table = {"key": "trip", "species": "species", "amount": "amount"}
            spec |= {"catches": table, "target": self.target}
        return spec


def audit(fishery: Fishery) -> list[tuple[str, str]]:
    """Each finding's check and message. A refusal of the data is the check `error`."""
    book, errors = AuditLog(Audit()), []
    try:
        with keeping(book):
            list(index_tasks(Job(load_spec(fishery.spec), None, (fishery.trips, fishery.catches))))
    except DataError as error:
        errors = [("error", str(error))]
    return [(entry.finding.check, entry.message) for entry in book.entries] + errors


# Clean tables

SHAPES = ("plain", "heavy tails", "rounded catches", "bag limit", "counts", "collapse", "pulse")
SHAPES += ("seasonal fleet", "growing effort", "row per fish", "size categories", "rare species")
SHAPES += ("even catches",)


def clean(shape: str, rng: Random) -> Fishery:
    """A synthetic fishery with nothing wrong in its tables."""
    trips = _trips(shape, rng)
    year, n_years = (trips["year"] - 2001).to_numpy(), trips["year"].nunique()
    stock = np.cumsum(rng.normal(0, 0.2, n_years))
    when = rng.integers(1, n_years)
    if shape == "collapse":
        stock[when:] -= np.log(rng.uniform(5, 50))
    if shape == "pulse":
        stock[when] += np.log(rng.uniform(5, 30))
    long = shape in ("row per fish", "size categories") or rng.random() < 0.5
    names = ["cod", "dab", "ling", "hake", "sole", "ray"][: rng.integers(1, 7) if long else 1]
    trends = [stock, *(np.cumsum(rng.normal(0, 0.2, n_years)) for _ in names[1:])]
    caught = [_catches(shape, trips, trend[year], rng) for trend in trends]
    if not long:
        return Fishery(shape, trips.assign(catch=caught[0]))
    rows = [trips[["trip"]].assign(species=k, amount=v) for k, v in zip(names, caught, strict=True)]
    return Fishery(shape, trips, _as_recorded(shape, pd.concat(rows).query("amount > 0"), rng))


def _trips(shape: str, rng: Random) -> pd.DataFrame:
    n_years = rng.integers(4, 21)
    sizes = rng.choice([25, 60, 150, 400]) * rng.lognormal(0, 0.25, n_years)
    year = np.repeat(np.arange(n_years), sizes.astype(int))
    n, shares = len(year), rng.dirichlet(np.full(rng.integers(2, 7), 3))
    efforts = (
        rng.uniform(2, 6, n).round(1),
        rng.lognormal(2, rng.uniform(0.2, 1), n).round(1) + 0.1,
        rng.choice([100, 200, 500, 1000], n, p=[0.3, 0.4, 0.2, 0.1]),
        np.where(rng.random(n) < 0.05, rng.uniform(0.15, 0.5, n).round(2), 0.5),
        rng.geometric(0.3, n) * rng.integers(1, 7, n),
    )
    depths = (rng.uniform(20, 300, n), rng.lognormal(4.5, 0.7, n), rng.normal(4, 4, n))
    # Vessels stay for some years, and are replaced one by one.
    berth, stay = rng.integers(rng.choice([6, 20, 60]), size=n), rng.integers(3, 12)
    trips = pd.DataFrame(
        {
            "trip": np.arange(n),
            "year": 2001 + year,
            "area": rng.choice(list("ABCDEF")[: len(shares)], n, p=shares),
            "vessel": [f"V{b}-{(y + b) // stay}" for b, y in zip(berth, year, strict=True)],
            "effort": efforts[rng.integers(len(efforts))],
            "depth": depths[rng.integers(len(depths))].round(rng.integers(2)),
        }
    )
    if shape == "growing effort":
        trips["effort"] = (trips["effort"] * rng.uniform(2, 5) ** (year / n_years)).round(2)
    if shape == "seasonal fleet":  # the season opens earlier in some years than in others
        month = rng.integers(3, 7, n_years)[year] + rng.integers(5, size=n)
        trips["season"] = np.array(["winter", "spring", "summer", "autumn"])[month // 3]
        trips["effort"] *= np.where(trips["season"] == "summer", 3, 1)
    return trips


def _catches(shape: str, trips: pd.DataFrame, stock: np.ndarray, rng: Random) -> np.ndarray:
    n, effort = len(trips), trips["effort"].to_numpy()
    mean = np.exp(stock + rng.normal(0, 0.4, 6)[pd.factorize(trips["area"])[0]]) * effort
    mean = mean / np.median(effort)
    if shape in ("counts", "bag limit", "row per fish"):
        counts = rng.poisson(rng.uniform(0.5, 6) * mean * rng.gamma(1.2, 1 / 1.2, n))
        return np.minimum(counts, rng.choice([2, 5, 9, 10])) if shape == "bag limit" else counts
    odds = rng.uniform(0.03, 0.15) if shape == "rare species" else rng.uniform(0.5, 9)
    odds = odds * np.exp(rng.choice([0, 0.5, 1]) * stock)
    noise = rng.normal(0, 1, n)
    if shape == "heavy tails":  # a wide lognormal, or a Pareto tail that has no variance
        noise = 2 * noise if rng.random() < 0.5 else noise / 2 + rng.exponential(1 / 1.1, n)
    weight = rng.choice([3, 30, 300]) * mean * np.exp(noise)
    if shape == "even catches":
        weight = rng.uniform(5, 20, n)
    if shape == "rounded catches":
        unit = 10 ** np.floor(np.log10(weight)) * rng.choice([0.5, 1])
        weight = np.round(weight / unit) * unit
    return (rng.random(n) < odds / (1 + odds)) * np.maximum(weight.round(1), 0.1)


def _as_recorded(shape: str, rows: pd.DataFrame, rng: Random) -> pd.DataFrame:
    rows = rows.sort_values("trip", kind="stable", ignore_index=True)
    if shape == "row per fish":
        rows = rows.loc[rows.index.repeat(rows["amount"])].assign(amount=1)
        return rows.assign(cm=5 * rng.integers(8, 14, len(rows)))
    if shape == "size categories":
        rows = rows.loc[rows.index.repeat(rng.integers(1, 4, len(rows)))]
        parts = np.ceil(rows["amount"] * rng.uniform(0.2, 0.6, len(rows)))
        return rows.assign(amount=parts, size=rows.groupby(level=0).cumcount())
    return rows


# The tables that faults are planted in


def _read(path: Path, **columns: str) -> pd.DataFrame:
    table = pd.read_csv(path).rename(columns={old: new for new, old in columns.items()})
    table = table[list(columns)].dropna(ignore_index=True)
    if "year" in table and table["year"].dtype.kind not in "if":
        table["year"] = table["year"].str.extract(r"(\d{4})")[0].astype(int)
    return table if "trip" in table else table.assign(trip=table.index)


def sample_data() -> Iterator[Fishery]:
    def read(name: str, **columns: str) -> pd.DataFrame:
        return _read(SAMPLES / f"synthetic_{name}.csv", **columns)

    shared = {"year": "year", "effort": "hours"}
    yield Fishery(
        "longline",
        read("trips", **shared, catch="catch_kg", area="area", vessel="vessel", depth="depth"),
    )
    yield Fishery(
        "sharks", read("shark_trips", **shared, catch="sandbar", area="state", depth="temperature")
    )
    yield Fishery("trawl", read("survey_tows", year="year", catch="hake", area="stratum"))
    trips = read("logbook_trips", trip="trip", year="date", effort="hours", vessel="vessel")
    trips = trips[trips["year"] < trips["year"].max()]  # which ends with a fishing year, in June
    rows = read("logbook_landings", trip="trip", species="species", amount="kg")
    rows = rows.drop_duplicates(["trip", "species"])  # some are repeated for a second area
    yield Fishery("logbook", trips, rows[rows["trip"].isin(trips["trip"])], "king mackerel")
    trips = read("angler_trips", trip="trip", year="date", effort="hours", area="state")
    rows = read("angler_catch", trip="trip", species="species", amount="a").query("amount > 0")
    yield Fishery("anglers", trips, rows[rows["trip"].isin(trips["trip"])], "red snapper")


def surveys(folder: Path) -> Iterator[Fishery]:
    def zoned(name: str, **columns: str) -> pd.DataFrame:
        trips = _read(folder / f"{name}.csv", **columns)
        return trips.assign(area=pd.qcut(trips["area"], 4, list("ABCD")).astype(str))

    shared = {"year": "year", "depth": "depth", "area": "Y"}
    yield Fishery("pcod", zoned("pcod", **shared, catch="density"))
    yield Fishery("dogfish", zoned("dogfish", **shared, catch="catch_weight", effort="area_swept"))
    yield Fishery(
        "yelloweye", zoned("yelloweye", **shared, catch="catch_count", effort="hook_count")
    )
    columns = {"year": "PROJECT_CYCLE", "catch": "HAUL_WT_KG", "effort": "AREA_SWEPT_HA"}
    yield Fishery(
        "canary",
        zoned("canary", **columns, depth="BEST_DEPTH_M", area="BEST_LAT_DD", vessel="VESSEL"),
    )
    columns = {"trip": "Stlkey", "year": "Year", "vessel": "Vessel code", "depth": "AvgDepth (fm)"}
    trips = zoned("iphc_sets", **columns, area="MidLat fished")
    columns = {"species": "Species Name", "amount": "Number Observed", "effort": "HooksObserved"}
    rows = _read(folder / "iphc_catch.csv", trip="Stlkey", **columns)
    trips = trips.merge(rows.groupby("trip")["effort"].max().reset_index()).query("effort > 0")
    rows = rows[rows["trip"].isin(trips["trip"])].drop(columns="effort")
    yield Fishery("iphc", trips, rows, "Yelloweye Rockfish")


# Faults. Each takes a fishery, a size and the random numbers.


def _some(rows: object, n: float, rng: Random) -> np.ndarray:
    """n of these rows, or that share of them."""
    at = np.flatnonzero(rows)
    chosen = rng.choice(at, min(len(at), int(n) if n > 1 else round(n * len(at))), replace=False)
    return np.isin(np.arange(len(rows)), chosen)


def _a_year(fishery: Fishery, rng: Random) -> int:
    return rng.choice(fishery.years[1:-1])


def _changed(fishery: Fishery, column: str, rows: Callable, new: Callable) -> Fishery:
    """`rows` picks from the years and the values; `new` makes the faulty values."""
    if column == "catch" and fishery.catches is not None:
        values = fishery.catches["amount"].astype(float)
        chosen = rows(fishery.catch_years, values * (fishery.catches["species"] == fishery.target))
        return replace(
            fishery, catches=fishery.catches.assign(amount=values.mask(chosen, new(values)))
        )
    values = fishery.trips[column].astype(float)
    return fishery.having(**{column: values.mask(rows(fishery.trips["year"], values), new(values))})


def code(column: str, value: float) -> Callable:
    def plant(fishery: Fishery, n: float, rng: Random) -> Fishery:
        return _changed(fishery, column, lambda _, v: _some(v != 0, n, rng), lambda _: value)

    return plant


def step(column: str) -> Callable:
    def plant(fishery: Fishery, factor: float, rng: Random) -> Fishery:
        first, factor = _a_year(fishery, rng), factor ** rng.choice([-1.0, 1.0])
        return _changed(fishery, column, lambda year, _: year >= first, lambda v: v * factor)

    return plant


def strays(column: str, factor: float) -> Callable:
    def plant(fishery: Fishery, n: float, rng: Random) -> Fishery:
        return _changed(fishery, column, lambda _, v: _some(v > 0, n, rng), lambda v: v * factor)

    return plant


def _without_rows(fishery: Fishery, trips: np.ndarray) -> Fishery:
    return replace(
        fishery,
        catches=fishery.catches[~fishery.catches["trip"].isin(fishery.trips["trip"][trips])],
    )


def year_without_rows(fishery: Fishery, share: float, rng: Random) -> Fishery:
    return _without_rows(fishery, _some(fishery.trips["year"] == _a_year(fishery, rng), share, rng))


def vessel_without_rows(fishery: Fishery, _: float, rng: Random) -> Fishery:
    return _without_rows(fishery, fishery.trips["vessel"] == rng.choice(fishery.trips["vessel"]))


def run_without_rows(fishery: Fishery, n: int, rng: Random) -> Fishery:
    line = np.arange(len(fishery.trips)) - rng.integers(len(fishery.trips) - n)
    return _without_rows(fishery, (line >= 0) & (line < n))


def blank_keys(fishery: Fishery, n: int, rng: Random) -> Fishery:
    keys = fishery.catches["trip"].mask(_some(fishery.catches["amount"] > 0, n, rng))
    return replace(fishery, catches=fishery.catches.assign(trip=keys))


def not_weighed(fishery: Fishery, share: float, rng: Random) -> Fishery:
    table = fishery.trips if fishery.catches is None else fishery.catches
    amount = table["catch" if fishery.catches is None else "amount"]
    table = table.assign(number=np.ceil(amount * rng.lognormal(0, 0.4, len(table))))
    fishery = replace(fishery, **{"trips" if fishery.catches is None else "catches": table})
    return _changed(fishery, "catch", lambda _, v: _some(v > 0, share, rng), lambda _: 0)


def blank_zeros(fishery: Fishery, share: float, rng: Random) -> Fishery:
    years = fishery.years[: max(1, round(share * len(fishery.years)))]
    blank = (fishery.trips["catch"] == 0) & fishery.trips["year"].isin(years)
    return fishery.having(catch=fishery.trips["catch"].mask(blank))


def catch_rows_twice(fishery: Fishery, share: float, rng: Random) -> Fishery:
    trips = fishery.trips["trip"][_some(fishery.trips["year"] == _a_year(fishery, rng), share, rng)]
    return replace(
        fishery,
        catches=pd.concat([fishery.catches, fishery.catches[fishery.catches["trip"].isin(trips)]]),
    )


def trips_twice(fishery: Fishery, share: float, rng: Random) -> Fishery:
    again = _some(
        (fishery.trips["year"] == _a_year(fishery, rng)) & fishery.trips["catch"].notna(),
        share,
        rng,
    )
    return replace(fishery, trips=pd.concat([fishery.trips, fishery.trips[again]]))


def total_on_each_row(fishery: Fishery, n: int, rng: Random) -> Fishery:
    later = fishery.catches[fishery.catch_years >= _a_year(fishery, rng)]
    rows = [fishery.catches.assign(grade=0), *(later.assign(grade=i) for i in range(1, n))]
    return replace(fishery, catches=pd.concat(rows))


def _relabelled(fishery: Fishery, rows: object, label: str) -> Fishery:
    return replace(
        fishery,
        catches=fishery.catches.assign(species=fishery.catches["species"].mask(rows, label)),
    )


def species_renamed(fishery: Fishery, _: float, rng: Random) -> Fishery:
    later = (fishery.catches["species"] == fishery.target) & (
        fishery.catch_years >= _a_year(fishery, rng)
    )
    return _relabelled(fishery, later, "Species nova")


def species_mistyped(fishery: Fishery, n: int, rng: Random) -> Fishery:
    return _relabelled(
        fishery, _some(fishery.catches["species"] == fishery.target, n, rng), f"{fishery.target}."
    )


def area_renamed(fishery: Fishery, _: float, rng: Random) -> Fishery:
    area = fishery.trips["area"].astype(str)
    later = (area == rng.choice(area)) & (fishery.trips["year"] >= _a_year(fishery, rng))
    return fishery.having(area=area.mask(later, "Elsewhere"))


def nan_level(fishery: Fishery, n: int, rng: Random) -> Fishery:
    area = "area " + fishery.trips["area"].astype(str)
    return fishery.having(area=area.mask(_some(area.notna(), n, rng), "nan"))


def area_unsampled(fishery: Fishery, n: int, rng: Random) -> Fishery:
    area, years = fishery.trips["area"], rng.choice(fishery.years, n, replace=False)
    return replace(
        fishery,
        trips=fishery.trips[~((area == rng.choice(area)) & fishery.trips["year"].isin(years))],
    )


def _stratified(fishery: Fishery) -> Fishery:
    settings = {"family": "stratified-mean", "formula": None}
    settings["strata"] = {"column": "area", "area": "km2"}
    return replace(fishery.having(km2=100.0), settings=settings)


def stratum_unsampled(fishery: Fishery, n: int, rng: Random) -> Fishery:
    return _stratified(area_unsampled(fishery, n, rng))


def stratum_resized(fishery: Fishery, factor: float, rng: Random) -> Fishery:
    area = fishery.trips["area"]
    later = (area == rng.choice(area)) & (fishery.trips["year"] >= _a_year(fishery, rng))
    return _stratified(fishery).having(km2=np.where(later, 100 * factor, 100))


def fleet_replaced(fishery: Fishery, _: float, rng: Random) -> Fishery:
    vessel = fishery.trips["vessel"].astype(str)
    return fishery.having(
        vessel=vessel.mask(fishery.trips["year"] >= _a_year(fishery, rng), "new " + vessel)
    )


def two_digit_years(fishery: Fishery, _: float, rng: Random) -> Fishery:
    return fishery.having(year=(fishery.trips["year"] - _a_year(fishery, rng)) % 100)


def steps_as_years(fishery: Fishery, n: int, rng: Random) -> Fishery:
    return fishery.having(year=fishery.trips["year"] + rng.integers(n, size=len(fishery.trips)) / n)


def newest_year_thin(fishery: Fishery, share: float, rng: Random) -> Fishery:
    return replace(
        fishery,
        trips=fishery.trips[~_some(fishery.trips["year"] == fishery.years[-1], 1 - share, rng)],
    )


def wrapped(fishery: Fishery, share: float, rng: Random) -> Fishery:
    """Hours of a night, with this share of them after midnight."""
    return fishery.having(
        depth=(8 * (fishery.trips["depth"].rank(pct=True) - 1 + share)).round(1) % 24
    )


_CATCH_TABLE, _SHARES = "catches", (0.1, 0.5, 1)
# A fault's name, the check that should find it, what it needs, how to plant it, and its sizes.
FAULTS = [
    ("Catch is 9999; rows", "missing-code", "", code("catch", 9999), (2, 8, 40)),
    ("Catch is 999; rows", "missing-code", "", code("catch", 999), (2, 8, 40)),
    ("Effort is 99; rows", "missing-code", "effort", code("effort", 99), (2, 8, 40)),
    ("Covariate is -9; rows", "missing-code", "depth", code("depth", -9), (2, 8, 40)),
    ("A level is `nan`; rows", "missing-code", "area", nan_level, (2, 40)),
    ("Effort steps; factor", "unit-change", "effort", step("effort"), (2.2, 10, 60)),
    ("Catch steps; factor", "unit-change", "", step("catch"), (10, 100, 1000)),
    ("Covariate steps; factor", "unit-change", "depth", step("depth"), (1.83, 3.28, 10)),
    ("Effort in minutes; rows", "unit-change", "effort", strays("effort", 60), (3, 12, 60)),
    ("Catch in grams; rows", "unit-change", "", strays("catch", 1000), (3, 12, 60)),
    ("A year lacks catch rows; share", "no-catch-rows", _CATCH_TABLE, year_without_rows, _SHARES),
    ("A vessel lacks them", "no-catch-rows", "catches vessel", vessel_without_rows, (1,)),
    ("A run of trips lacks them; trips", "no-catch-rows", _CATCH_TABLE, run_without_rows, (5, 30)),
    ("Blank keys; rows", "unmatched-rows", _CATCH_TABLE, blank_keys, (2, 40)),
    ("Counted, not weighed; share", "false-zero", "", not_weighed, (0.01, 0.05, 0.3)),
    ("Zeros left blank; share of years", "blank-catch", "catch", blank_zeros, _SHARES),
    ("A year's catch rows twice; share", "duplicate-rows", _CATCH_TABLE, catch_rows_twice, _SHARES),
    ("A year's trips twice; share", "duplicate-rows", "catch", trips_twice, _SHARES),
    ("The total on each row; rows", "repeated-amounts", _CATCH_TABLE, total_on_each_row, (2, 3)),
    ("The target is renamed", "label-change", _CATCH_TABLE, species_renamed, (1,)),
    ("An area is renamed", "label-change", "area", area_renamed, (1,)),
    ("The target has a stray stop; rows", "similar-labels", _CATCH_TABLE, species_mistyped, (2,)),
    ("An area is not sampled; years", "unsampled", "area", area_unsampled, (1, 2)),
    ("A stratum is not sampled; years", "unsampled", "area", stratum_unsampled, (1, 2)),
    ("A stratum's area changes; factor", "area-change", "area", stratum_resized, (1.1, 10)),
    ("The fleet is replaced", "no-overlap", "vessel", fleet_replaced, (1,)),
    ("Two-digit years", "not-years", "", two_digit_years, (1,)),
    ("Steps as years; steps", "not-years", "", steps_as_years, (2, 4)),
    ("The newest year is thin; share left", "thin-year", "", newest_year_thin, (0.3, 0.1, 0.03)),
    ("Hours wrap; share past midnight", "mean-in-gap", "depth", wrapped, (0.2, 0.35, 0.5)),
]


def suits(fishery: Fishery, needs: str) -> bool:
    has = {*fishery.trips, *([] if fishery.catches is None else [_CATCH_TABLE])}
    return set(needs.split()) <= has


def false_findings(n: int, seed: int, verbose: bool) -> None:
    rng, checks, flagged = np.random.default_rng(seed), Counter[str](), 0
    for number in range(n):
        fishery = clean(SHAPES[number % len(SHAPES)], rng)
        found = audit(fishery)
        flagged += bool(found)
        checks.update({check for check, _ in found})
        for _, message in found if verbose else []:
            print(f"{number}, {fishery.name}: {message}")
    print(f"\nClean tables with a finding: {flagged} of {n} ({flagged / n:.1%}). {dict(checks)}")


def planted_faults(fisheries: list[Fishery], repeats: int, seed: int, verbose: bool) -> None:
    """A fault is found if its check says something new, or the data are refused."""
    before = {fishery.name: audit(fishery) for fishery in fisheries}
    for name, found in before.items():
        print(f"\n{name}, untouched: {len(found)} findings", *(text for _, text in found), sep="\n")
    print("\n| Check | Fault; its size | Found, by size |\n| --- | --- | --- |")
    for name, check, needs, plant, sizes in FAULTS:
        rng, cells = np.random.default_rng(seed), []
        tried = [fishery for fishery in fisheries if suits(fishery, needs)] * repeats
        for size in sizes:
            missed = [
                each.name
                for each in tried
                if not any(
                    found[0] in (check, "error") and found not in before[each.name]
                    for found in audit(plant(each, size, rng))
                )
            ]
            which = f" (not in {', '.join(sorted(set(missed)))})" if verbose and missed else ""
            label = f"{size:g}: " if ";" in name else ""
            cells.append(f"{label}{len(tried) - len(missed)}/{len(tried)}{which}")
        print(f"| `{check}` | {name} | {', '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--surveys", type=Path, help="the folder of the real surveys")
    parser.add_argument("--clean", type=int, default=600, help="how many clean tables")
    parser.add_argument("--repeats", type=int, default=3, help="plantings in each table")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="show each error of the audit")
    given = parser.parse_args()
    if given.clean:
        false_findings(given.clean, given.seed, given.verbose)
    if given.repeats:
        fisheries = [*sample_data(), *(surveys(given.surveys) if given.surveys else [])]
        planted_faults(fisheries, given.repeats, given.seed, given.verbose)


if __name__ == "__main__":
    main()
