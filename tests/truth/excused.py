"""The runs of `test_index_pairs.py` that may miss the truth, each under the one reason it gives.

A run is named by its number and its population, as in its test's name.
"""

# The run ends in this error, or one of its groups does.
REFUSED = {}

# The run has this warning.
WARNED = {}


def excuse(reasons, seed):
    name = f"{seed // 100}.{seed % 100}"
    return next((reason for reason, names in reasons.items() if name in names.split()), None)
