"""What many tests share. All data here are synthetic."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from click.testing import CliRunner
from scipy.special import expit

import fishidx
from fishidx.cli import main
from fishidx.spec.settings.standardize import FAMILIES, LINKS

ROOT = Path(__file__).parents[1]
FISHIDX = [sys.executable, "-m", "fishidx"]
DISTRIBUTIONS = LINKS | {own.distribution: own.of_catch for own in FAMILIES.values()}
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
    own = {"year": "year", "catch": "catch", "effort": "hours", "formula": "year + area"}
    return {"standardize": own | {"diagnostics": NO_REFITS} | settings}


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
    return CliRunner().invoke(main, [str(own) for own in arguments], catch_exceptions=False)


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
    own = {"station": "station", "species": "species", "count": {"old": "old", "new": "new"}}
    return fishidx.calibrate({"calibrate": own | settings}, pairs, out=out)
