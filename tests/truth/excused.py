"""The runs of `test_index_pairs.py` that may miss the truth, each under the one reason it gives.

A run is named by its number and its population, as in its test's name.
"""

# The run ends in this error, or one of its groups does. All have a fixed `year:area`, some of whose
# cells have only positive trips, only zeros, or in a resample no trips.
REFUSED = {
    "Separation in the presence part": (
        "9.0 9.1 9.2 28.0 28.1 28.2 35.0 35.1 35.2 42.0 42.1 42.2 50.0 50.1 50.2 56.0 56.1 56.2 "
        "64.0 64.1 64.2 66.1 66.2 97.0 97.2 98.0 98.1 98.2 100.0 100.1 100.2 108.0 108.1 108.2 "
        "109.0 109.1 109.2 110.0 110.1 110.2 112.0 112.1 112.2"
    ),
    "Separation in the positive part": "26.0 66.0",
    "bootstrap refits failed": "14.0 14.1 19.0 19.1 26.1 93.1",
}

# The run has this warning.
WARNED = {
    "a trend of their own": "11.2 43.2 47.2 51.2",
    "biases the trend": "25.0 25.1 25.2",
}

# These are not excused. They find every year and the level, but the slope is off by 2 to 8% a year,
# and no warning says so. They are reported as expected failures, and stay in the pooled z-scores.
KNOWN_BIAS = {
    "It is a delta model, averaged over areas.": "11.1 34.2 54.2 113.0",
}


def excuse(reasons, seed):
    name = f"{seed // 100}.{seed % 100}"
    return next((reason for reason, names in reasons.items() if name in names.split()), None)
