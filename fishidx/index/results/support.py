"""How many trips and vessels lie behind a piece of a figure, for the report's confidentiality."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Ints


def support(of_trips: Ints, vessels: Ints | None, wanted: Ints) -> dict[str, Floats]:
    """In each wanted class. The vessels are not known without a column for them."""
    trips = pd.Series(
        np.nan if vessels is None else np.where(vessels < 0, np.nan, vessels), range(len(of_trips))
    )
    counts = trips.groupby(of_trips).agg(["size", "nunique"]).reindex(wanted, fill_value=0)
    known = np.full(len(wanted), np.nan) if vessels is None else counts["nunique"].to_numpy(float)
    return {"n": counts["size"].to_numpy(), "n_vessels": known}
