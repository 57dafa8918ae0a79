"""The coverage of the 95% limits on each example, with catches drawn from its own fitted model."""

import sys
import warnings
from pathlib import Path

import fishidx

CONFIGS = Path(__file__).parents[1] / "configs"
DEFAULTS = {
    "standardize.index.variance": "goodman",
    "standardize.index.interval": "lognormal",
    "standardize.index.z": None,
}
# The last two keep the variance and the limits of their papers.
CASES = [
    *(
        (name, DEFAULTS)
        for name in ("demo", "red_snapper", "blacktip", "blacktip_negative_binomial")
    ),
    *((name, DEFAULTS) for name in ("king_mackerel", "sandbar_dusky")),
    ("blacktip", {}),
    ("sandbar_dusky", {}),
]


def main(replicates: int) -> None:
    warnings.simplefilter("ignore", fishidx.FishidxWarning)
    print(
        "| Example | Settings | Bias | Coverage of `index` | Of `scaled` | Canonical |\n| --- | "
        "--- | --- | --- | --- | --- |"
    )
    for name, settings in CASES:
        study = {"simulate": {"model": "fitted", "replicates": replicates}}
        summary = fishidx.simulate(CONFIGS / f"{name}.yaml", overrides=settings | study)["summary"]
        means = summary.groupby("quantity")[["relative_bias", "coverage"]].mean()
        (bias, index), (_, scaled) = means.to_numpy()
        print(
            f"| {name} | {'defaults' if settings else 'its paper'} | {bias:+.1%} | {index:.1%} | "
            f"{scaled:.1%} | {summary['canonical_coverage'].mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
