"""What many tests share. All data here are synthetic."""

import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from click.testing import CliRunner
from PIL import Image
from scipy.special import expit

import fishidx
from fishidx.cli import main

ROOT = Path(__file__).parents[1]
FISHIDX = [sys.executable, "-m", "fishidx"]
NO_REFITS = {"steps": False, "retrospective": 0}


def make_trips(n=600, seed=1, years=5, vessel_sd=0.0):
    """Trips with a delta-lognormal `catch` and a negative binomial `count`."""
    rng = np.random.default_rng(seed)
    year, area, vessel = (
        rng.integers(years, size=n),
        rng.integers(3, size=n),
        rng.integers(20, size=n),
    )
    depth, hours = rng.uniform(20, 200, n).round(1), rng.uniform(2, 9, n).round(1)
    eta = 0.15 * year + 0.4 * area - 0.004 * depth + rng.normal(0, vessel_sd, 20)[vessel]
    return pd.DataFrame(
        {
            "year": 2001 + year,
            "area": np.array(["east", "north", "west"])[area],
            "gear": rng.choice(["hook", "net"], n),
            "vessel": [f"boat{v:02}" for v in vessel],
            "depth": depth,
            "hours": hours,
            "catch": ((rng.random(n) < expit(eta)) * rng.lognormal(eta, 0.6) * hours).round(3),
            "count": rng.poisson(0.3 * hours * np.exp(eta) * rng.gamma(2, 0.5, n)),
        }
    )


def index_spec(**settings):
    keys = {"year": "year", "catch": "catch", "effort": "hours", "formula": "year + area"}
    return {"standardize": keys | {"diagnostics": NO_REFITS} | settings}


def standardize(trips, **settings):
    return fishidx.standardize(index_spec(**settings), trips)


def prepared(trips, *steps, catches=None, **top):
    """The trips after these steps, with plain columns, and the whole result."""
    result = fishidx.check({"prepare": list(steps), **top}, pd.DataFrame(trips), catches)
    frame = result["trips"]
    return frame.astype(dict.fromkeys(frame.select_dtypes("category"), object)), result


def write_spec(folder, spec, name="spec.yaml", **tables):
    for table, frame in tables.items():
        frame.to_csv(folder / f"{table}.csv", index=False)
    (folder / name).write_text(yaml.safe_dump(spec, sort_keys=False), encoding="utf-8")
    return folder / name


def cli(*arguments):
    return CliRunner().invoke(
        main, [str(argument) for argument in arguments], catch_exceptions=False
    )


def process(*arguments, **options):
    command = [*FISHIDX, *map(str, arguments)]
    return subprocess.run(
        command, capture_output=True, text=True, timeout=300, check=False, **options
    )


def said(result, *words):
    """Whether one warning or note has all these words."""
    return any(all(word in text for word in words) for text in result.warnings + result.notes)


def make_pairs(seed=1, stations=80, rho=2.0, phi=3.0, mean=6.0, species="cod"):
    """A wide table of paired tows with beta-binomial shares and gamma weights."""
    rng = np.random.default_rng(seed)
    total = rng.poisson(mean * (1 + rho) * rng.gamma(0.8, 1 / 0.8, stations))
    new = rng.binomial(total, rng.beta(phi * rho / (1 + rho), phi / (1 + rho), stations))
    old = total - new
    weights = {"old_kg": rng.gamma(2 * old, 0.5), "new_kg": rng.gamma(2 * new, 0.4)}
    return pd.DataFrame(
        {"station": range(stations), "species": species, "old": old, "new": new, **weights}
    )


def calibrate(pairs, out=None, **settings):
    keys = {"station": "station", "species": "species", "count": {"old": "old", "new": "new"}}
    return fishidx.calibrate({"calibrate": keys | settings}, pairs, out=out)


def make_shelf(n=600, seed=1, years=4, lasting=0.8, yearly=0.4):
    """Trips and a grid on a square of 100 km, and each year's true total. The fleet moves north."""
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 0.04, (years + 1, 2, 30)), rng.uniform(0, 7, (years + 1, 30))

    def log_density(xy, t):
        first, result = (np.cos(xy @ waves[i] + phases[i]).sum(axis=1) / 15**0.5 for i in (-1, t))
        return 1 - 0.15 * t + lasting * first + yearly * result

    time = np.sort(np.arange(n) % years)
    xy = 100 * np.c_[rng.random(n), rng.beta(1 + time / years, 2 - time / years)]
    eta = np.concatenate([log_density(xy[time == t], t) for t in range(years)])
    hours = rng.uniform(0.3, 1, n).round(2)
    met = -np.expm1(-hours * np.exp(eta / 2))
    trips = pd.DataFrame({"year": 2001 + time, "x": xy[:, 0], "y": xy[:, 1], "hours": hours})
    trips["catch"] = (rng.random(n) < met) * rng.gamma(3, hours * np.exp(eta) / met / 3)
    trips["count"] = rng.poisson(hours * np.exp(eta))
    trips["vessel"] = [f"boat{v}" for v in rng.integers(12, size=n)]
    trips["depth"] = rng.uniform(20, 200, n).round()
    cells = np.mgrid[5:100:10, 5:100:10].reshape(2, -1).T
    grid = pd.DataFrame({"x": cells[:, 0], "y": cells[:, 1], "km2": 100.0})
    grid["half"] = np.where(grid["y"] < 50, "south", "north")
    return trips, grid, np.array([100 * np.exp(log_density(cells, t)).sum() for t in range(years)])


def with_fields(trips, space=(), index=(), out=None, **settings):
    keys = {"space": {"x": "x", "y": "y", "mesh": {"vertices": 50}} | dict(space)}
    keys |= {"index": {"average": "response"} | dict(index), "formula": "year"}
    spec = index_spec(**keys | {"family": "poisson", "catch": "count"} | settings)
    return fishidx.standardize(spec, trips, out=out, jobs=1)


def blank_figure(plot, formats=("png", "svg")):
    Image.new("RGB", (72, 36)).save(png := io.BytesIO(), "png")
    files = {"png": png.getvalue(), "svg": b'<svg xmlns="http://www.w3.org/2000/svg"/>'}
    return {f"{plot.name}.{kind}": files[kind] for kind in formats}
