"""When a run counts as having missed the truth."""

import os

import numpy as np
import pytest

from truth.covering import name_of

WHOLE = bool(os.environ.get("FISHIDX_TRUTH"))  # set by `make truth`
Z = 4.0  # thousands of estimates are judged, and none may fail by chance
RESAMPLED = ("trips", "vessels", "reselected")


def _is_quick(run):
    resampled = run.get("variance") in RESAMPLED
    if run.get("variance") == "reselected" or (run.get("fields") and run["validated"]):
        return False
    return not (run.get("fields") == "ar1" or (run.get("smooth") and (resampled or run["fields"])))


def runs_to_test(runs, every):
    """All of them on three populations each; in the quick tests, every few on one."""
    chosen = list(enumerate(runs))
    chosen = chosen if WHOLE else [each for each in chosen if _is_quick(each[1])][::every]
    return [
        pytest.param(run, 100 * i + draw, id=f"{i}.{draw}-{name_of(run)}")
        for i, run in chosen
        for draw in range(3 if WHOLE else 1)
    ]


def size_of(seed):
    """The third population is large, so that a bias cannot hide within the limits."""
    return 5 if seed % 100 == 2 else 1


def trend_errors(index, truth, cv):
    """Each year's error in the log trend, in its own standard errors."""
    error = np.log(index / truth)
    return (error - np.average(error, weights=cv**-2.0)) / np.sqrt(np.log1p(cv**2))
