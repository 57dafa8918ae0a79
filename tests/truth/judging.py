"""When a run, or all the runs together, count as having missed the truth."""

import os
from typing import NamedTuple

import numpy as np
import pytest

from truth.covering import name_of

WHOLE = bool(os.environ.get("FISHIDX_TRUTH"))  # set by `make truth`
Z = 4.0  # thousands of estimates are judged, and none may fail by chance
RESAMPLED = ("trips", "vessels", "reselected")


def _is_quick(run):
    has_refits = run.get("variance") in RESAMPLED or run.get("selection")
    if run.get("variance") == "reselected" or (run.get("fields") and run["validated"]):
        return False
    return not (run.get("fields") == "ar1" or (run.get("smooth") and (has_refits or run["fields"])))


def runs_to_test(runs, every=1, quick=None):
    """All of them on three populations each. The quick tests take those whose numbers are given,
    or else every few, on one population."""
    quick = quick or [i for i, run in enumerate(runs) if _is_quick(run)][::every]
    chosen = [(i, run) for i, run in enumerate(runs) if WHOLE or i in quick]
    return [
        pytest.param(run, 100 * i + draw, id=f"{i}.{draw}-{name_of(run)}")
        for i, run in chosen
        for draw in range(3 if WHOLE else 1)
    ]


def size_of(seed):
    """The third population is large, so that a bias cannot hide within the intervals."""
    return 5 if seed % 100 == 2 else 1


def trend_errors(index, truth, cv):
    """Each year's error in the log trend, in its own standard errors."""
    error = np.log(index / truth)
    return (error - np.average(error, weights=cv**-2.0)) / np.sqrt(np.log1p(cv**2))


class Series(NamedTuple):
    """One estimated index beside its truth. A z-score is an error over its standard error."""

    time: np.ndarray  # in years
    index: np.ndarray
    cv: np.ndarray
    correlation: np.ndarray  # between the years' errors
    truth: np.ndarray
    catchability: float  # the index should be this times the truth; NaN where that is not defined

    def _z(self, contrasts, expected=0.0):
        se = np.sqrt(np.log1p(self.cv**2))
        errors = contrasts @ np.log(self.index / self.truth) - expected
        scaled = np.atleast_2d(contrasts) * se
        return errors / np.sqrt(np.sum(scaled @ self.correlation * scaled, axis=1))

    def z_scores(self):
        """Of each year about the years' mean, of the slope over the years, and of the level."""
        n, weights = len(self.time), self.cv**-2.0 / np.sum(self.cv**-2.0)
        level = self._z(weights, np.log(self.catchability))
        return {
            "years": self._z(np.eye(n) - 1 / n),
            "slope": self._z(weights * (self.time - weights @ self.time)),
            "level": level[np.isfinite(level)],
        }

    def misses(self):
        """Each kind of z-score that is beyond Z, with its size."""
        scores = self.z_scores() | {"years": trend_errors(self.index, self.truth, self.cv)}
        worst = {name: np.abs(z).max(initial=0) for name, z in scores.items()}
        return {name: z for name, z in worst.items() if z > Z}


def pooled_z_scores(every):
    """For each kind of z-score, the count, mean and SD over all these series."""
    scores = [series.z_scores() for series in every]
    pooled = {name: np.concatenate([each[name] for each in scores]) for name in scores[0]}
    return {name: (len(z), z.mean(), z.std()) for name, z in pooled.items()}


def pooled_misses(every):
    """The mean must be near 0 and the SD near 1. No family is exactly true, so "near" allows for
    a quarter of a standard error and for 20%, beyond 2.5 Monte Carlo standard errors."""
    misses = {}
    for name, (n, mean, sd) in pooled_z_scores(every).items():
        if abs(mean) > 0.25 + 2.5 / n**0.5:
            misses[f"mean of {name}"] = mean
        if abs(np.log(sd)) > np.log(1.2) + 2.5 / (2 * n) ** 0.5:
            misses[f"SD of {name}"] = sd
    return misses
