"""The error of the index about its own mean (Francis 1999), and the covariance between years.

An assessment estimates catchability, so error that all years share does not matter to it.
"""

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats
from fishidx.index.results.by_year import scaling_years
from fishidx.spec.settings.standardize import IndexSettings


def _of_scaled(table: pd.DataFrame, covariance: Floats, settings: IndexSettings) -> Floats:
    """From the covariance of the log index to that of the log of `scaled`."""
    index, years = table["index"].to_numpy(), list(map(str, table["year"]))
    with messages.muted():  # the index has said which base years are left out
        base = scaling_years(index, years, settings.base_years)
    centring = np.eye(len(index)) - np.where(base, index, 0) / index[base].sum()
    return _known(table, centring @ np.nan_to_num(covariance) @ centring.T)


def _known(table: pd.DataFrame, covariance: Floats) -> Floats:
    known = (table["index"].to_numpy() > 0) & ~np.isnan(table["cv"].to_numpy())
    return np.where(np.outer(known, known), covariance, np.nan)


def with_canonical(
    table: pd.DataFrame, covariance: Floats, settings: IndexSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The index with its canonical errors, and the table `covariance`."""
    of_scaled = _of_scaled(table, covariance, settings)
    cv = np.sqrt(np.maximum(np.diag(of_scaled), 0))
    reach = settings.z * np.array([-cv, cv])
    lower, upper = table["scaled"].to_numpy() * (
        1 + reach if settings.interval == "normal" else np.exp(reach)
    )
    added = pd.DataFrame({"canonical_cv": cv, "canonical_lower": lower, "canonical_upper": upper})
    years = table["year"].to_numpy()
    pairs = {"year": years.repeat(len(years)), "other_year": np.tile(years, len(years))}
    pairs |= {"log_index": _known(table, covariance).ravel(), "log_scaled": of_scaled.ravel()}
    return pd.concat([table, added], axis=1), pd.DataFrame(pairs)
