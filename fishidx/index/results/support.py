"""How many trips and vessels lie behind a piece of a figure, for the report's confidentiality."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints, count_distinct


def support(of_trips: Ints, vessels: Ints | None, wanted: Ints) -> dict[str, Floats]:
    """In each wanted class. The vessels are not known without a column for them."""
    codes, classes = pd.factorize(np.concatenate([wanted, of_trips]))
    at, codes = np.split(codes, [len(wanted)])
    known = np.nan if vessels is None else count_distinct(codes, vessels, len(classes))[at]
    return {
        "n": np.bincount(codes, minlength=len(classes))[at],
        "n_vessels": known * np.ones(len(at)),
    }
