"""Past a limit the refusal is quick and clear, under a cap on memory and processor time."""

import json

import numpy as np
import pytest

from helpers import ROOT, index_spec, make_trips, process, write_spec

resource = pytest.importorskip("resource")
BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i}: &a{i} [{', '.join([f'*a{i - 1}'] * 10)}]\n" for i in range(1, 12)
)
GRID = {"mean": 1, "rho": 1, "r": 1, "stations": 50}


def study(**settings):
    return json.dumps({"simulate": {"model": "negative-multinomial", "grid": GRID} | settings})


CASES = {
    "size": ("check", "# " + "x" * 2_000_000, "1,000,000 bytes"),
    "nesting": ("check", "data: " + "[" * 100_000, "nested more than 30"),
    "aliases": ("check", BOMB, "aliases"),
    "self alias": ("check", "data: &a [*a]", "anchor"),
    "cycle": ("check", "extends: spec.yaml", "cycle"),
    "expression": ("check", "prepare: [{keep: '" + "(" * 50_000 + "'}]", "60 operations"),
    "terms": (
        "check",
        json.dumps(index_spec(formula=" * ".join(f"x{i}" for i in range(40)))),
        "500 terms",
    ),
    "spline": ("check", json.dumps(index_spec(formula="year + ns(depth, 1e9)")), "1 to 30"),
    "columns": (
        "standardize",
        json.dumps({"data": "trips.csv", **index_spec(formula="year + trip")}),
        "5,000",
    ),
    "interaction": (
        "standardize",
        json.dumps({"data": "trips.csv", **index_spec(formula="year + a:b")}),
        "5,000",
    ),
    "replicates": ("simulate", study(replicates=10**9), "1000000"),
    "stations": ("simulate", study(grid=GRID | {"stations": 10**9}, replicates=2), "100,000"),
    "scenarios": ("simulate", study(grid={key: list(range(2, 300)) for key in GRID}), "10,000"),
    "draws": (
        "simulate",
        study(grid=GRID | {"stations": 100_000}, replicates=10**6),
        "20,000,000,000",
    ),
    "operating": (
        "simulate",
        study(model="operating", grid=None, operating={"trips": 10**9}),
        "5,000,000",
    ),
}


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
    resource.setrlimit(resource.RLIMIT_CPU, (30, 30))


@pytest.mark.parametrize("case", CASES)
def test_a_limit(tmp_path, case):
    command, text, message = CASES[case]
    rng = np.random.default_rng(2)
    trips = make_trips(20_000).assign(
        trip=lambda d: "t" + d.index.astype(str),
        **{name: np.char.add("x", rng.integers(900, size=20_000).astype(str)) for name in "ab"},
    )
    spec = write_spec(tmp_path, {}, trips=trips)
    spec.write_text(text, encoding="utf-8")
    run = process(command, spec, preexec_fn=cap)
    assert run.returncode == 2 and message in run.stderr and "Traceback" not in run.stderr, (
        run.stderr[-500:]
    )


def test_the_docs_state_every_limit():
    from fishidx.base import limits

    text = (ROOT / "docs/automation.md").read_text(encoding="utf-8")
    assert [
        name
        for name, value in vars(limits).items()
        if name.isupper() and f"| {value:,}" not in text
    ] == []
