"""The coverage of the 95% limits on each example, with catches drawn from its own fitted model.

python interval_coverage.py [DRAWS [EXAMPLE ...]]. Smooths and fields get a quarter of the draws.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import fishidx

CONFIGS = Path(__file__).parents[1] / "configs"
DEFAULTS = {
    "standardize.index.variance": "goodman",
    "standardize.index.interval": "lognormal",
    "standardize.index.z": None,
    "standardize.index.errors": "model",
}
HELD = DEFAULTS | {"standardize.selection": None}
HELD["standardize.formula"] = "year + state + mode + season + rec_season"
EXAMPLES = ["demo", "red_snapper", "red_snapper_regions", "blacktip", "blacktip_negative_binomial"]
EXAMPLES += ["king_mackerel", "sandbar_dusky", "datras_cod", "survey_series"]
EXAMPLES += ["shelf_smooths", "shelf_fields"]
AS_PUBLISHED = ("blacktip", "sandbar_dusky")  # again, with the variance and limits of their papers


def study(name: str, settings: dict, replicates: int) -> pd.DataFrame:
    spec, keys = CONFIGS / f"{name}.yaml", {"model": "fitted", "replicates": replicates}
    if name != "survey_series":
        return fishidx.simulate(spec, overrides=settings | {"simulate": keys})["summary"]
    # A stratified mean has no model, so its tows, as caught, are drawn from one over the strata.
    strata = CONFIGS.parent / "sample_data/synthetic_survey_strata.csv"
    as_caught = {"prepare": [{"join": {"table": strata, "key": "stratum", "columns": "area"}}]}
    model = {"year": "year", "family": "negative-binomial", "formula": "year + factor(stratum)"}
    model["index"] = {"areas": {"column": "stratum", "area": "area"}}
    with tempfile.TemporaryDirectory() as folder:
        fishidx.standardize(spec, overrides=as_caught | {"standardize": model}, out=folder)
        return fishidx.simulate(spec, overrides={"simulate": keys | {"results": folder}})["summary"]


def main(replicates: int, names: list[str]) -> None:
    print("| Example | Settings | Bias | Coverage of `index` | Of `scaled` | Canonical |")
    print("| --- " * 6 + "|")
    cases = [(name, DEFAULTS) for name in names or EXAMPLES]
    cases += [(name, HELD) for name, _ in cases if name == "red_snapper_regions"]
    for name, settings in cases + [(name, {}) for name in AS_PUBLISHED if not names]:
        kind = (
            "all terms, no selection"
            if settings == HELD
            else "defaults"
            if settings
            else "its paper"
        )
        summary = study(name, settings, replicates // (4 if name.startswith("shelf") else 1))
        means = summary.groupby("quantity")[["relative_bias", "coverage"]].mean()
        (bias, index), (_, scaled) = means.to_numpy()
        print(
            f"| {name} | {kind} | {bias:+.1%} | {index:.1%} | "
            f"{scaled:.1%} | {summary['canonical_coverage'].mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200, sys.argv[2:])
