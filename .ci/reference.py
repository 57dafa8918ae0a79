"""Hold fishidx against the reference material: python .ci/reference.py SHARED FISHIDX

The material is licensed on other terms, so it stays outside the project.
"""

import subprocess
import sys
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import fishidx

# The cases of the features that fishidx has.
CASES = ("reference/*", "faults/model-*", "faults/quiet-*", "smooths/*", "spatial/*")
CASES += ("faults/data-*", "faults/file-*", "surveys/*", "faults-1.1.0/*", "assumptions/*")
CASES += ("sas/*",)
CASES += ("models/generalized-gamma", "models/random-slope")


def cases(shared: Path, command: str) -> int:
    """In two processes at a time."""
    folders = sorted(path.parent for case in CASES for path in shared.glob(f"{case}/expect.yaml"))
    check = [sys.executable, shared / "reference/check.py", "--fishidx", command]
    halves = [subprocess.Popen([*check, *folders[start::2]]) for start in (0, 1)]
    return max([half.wait() for half in halves])


def sas_mixed(shared: Path) -> None:
    spec = {"data": shared / "data/fev_data.csv", "prepare": [{"derive": {"catch": "exp(FEV1)"}}]}
    settings = {"year": "ARMCD", "family": "lognormal", "index": {"bias_correction": "none"}}
    for subjects in ({"formula": "ARMCD + (1 | USUBJID)"}, {"repeated": "USUBJID"}):
        result = fishidx.standardize(spec | {"standardize": settings | subjects})
        assert_allclose(result["variance_components"]["variance"], [1.1388, 81.4907], atol=5e-4)
        assert_allclose(-2 * result["fit"]["loglik"], 3891.0, atol=0.05)
        assert_allclose(np.log(result["index"]["index"]), [40.2495, 44.4461], atol=5e-5)
    assert_allclose(result["ls_means"]["estimate"], [40.2495, 44.4461], atol=5e-5)


def sas_genmod(shared: Path) -> None:
    settings = {"year": "treat", "catch": "number", "family": "poisson", "formula": "treat + age"}
    index = fishidx.standardize({"data": shared / "data/polyps.csv", "standardize": settings})[
        "index"
    ]
    found = [*np.log(index["index"]), *index["cv"]]
    assert_allclose(found, [2.1992, 3.5583, 0.1076, 0.05168], atol=5e-5)


def converted_survey(shared: Path) -> None:
    step = {
        "factors": shared / "data/nefsc_bigelow_factors.csv",
        "columns": {"species": "svspp", "biomass_rho": "rhoW"},
        "vessel": {"column": "SVVESSEL", "new": "HB"},
        **{"species": "SVSPP", "season": "SEASON", "count": "ABUNDANCE", "weight": "BIOMASS"},
        **{"round": True, "unmatched": "keep"},
    }
    spec = {"data": shared / "data/nefsc_survey_raw.csv", "prepare": [{"convert": step}]}
    tables = fishidx.check(spec)["trips"], pd.read_csv(shared / "data/nefsc_survey_converted.csv")
    ours, theirs = (
        table.loc[table["SVVESSEL"] == "HB", ["ABUNDANCE", "BIOMASS"]] for table in tables
    )
    assert_allclose(ours, theirs, rtol=1e-12)


def simulated_variances(shared: Path) -> None:
    """Table 6, fall. Each figure there is one study of 1,000, so it is set among 40 of ours."""
    text = (shared / "papers/miller-2010-calibration.txt").read_text(encoding="utf-8")
    rows = text[text.index("Table 6. For") : text.index("Table 7. For")].splitlines()
    printed = {cells[0]: cells[3:5] for cells in (row.split("\t") for row in rows)}
    study = {"model": "beta-negative-multinomial", "estimators": ["ratio", "beta-binomial"]}
    study["scenarios"] = shared / "published/calibration_fall_scenarios.csv"
    runs = [fishidx.simulate({"simulate": study | {"seed": seed}})["summary"] for seed in range(40)]
    ours = np.log([run["variance"] for run in runs])
    theirs = np.log(np.array([printed[name] for name in runs[0]["scenario"][::2]], float).ravel())
    z = (theirs - ours.mean(axis=0)) / ours.std(axis=0, ddof=1)
    print(
        f"     {len(z)} variances: z has mean {z.mean():.2f} and SD {z.std():.2f}; largest "
        f"{abs(z).max():.1f}"
    )
    assert abs(z).max() < 4 and z.std() < 1.4, z


def main(shared: Path, command: str) -> int:
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    checks: list[Callable[[Path], None]] = [
        sas_mixed,
        sas_genmod,
        converted_survey,
        simulated_variances,
    ]
    for check in checks:
        check(shared)
        print(f"ok   {check.__name__}", flush=True)
    return cases(shared, command)


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve(), sys.argv[2]))
