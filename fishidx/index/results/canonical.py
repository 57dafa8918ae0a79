"""The error of the index about its own mean (Francis 1999), and the covariance between years.

An assessment estimates catchability, so error that all years share does not matter to it.
"""

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.base.arrays import Floats, Mask
from fishidx.index.results.by_year import scaling_years
from fishidx.spec.settings.standardize import IndexSettings


def centred(covariance: Floats, weights: Floats, known: Mask) -> Floats:
    """(I - 1 w') S (I - 1 w')': the covariance S of the log index, about its weighted mean."""
    centring = np.eye(len(weights)) - weights / max(weights.sum(), 1e-300)
    return _where_known(known, centring @ np.nan_to_num(covariance) @ centring.T)


def canonical_cv(covariance: Floats, known: Mask) -> Floats:
    """Francis centres with equal weights, so that a peak year does not outweigh the others."""
    return _errors(centred(covariance, 1.0 * known, known))


def _errors(covariance: Floats) -> Floats:
    return np.sqrt(np.maximum(np.diag(covariance), 0))


def _where_known(known: Mask, covariance: Floats) -> Floats:
    return np.where(np.outer(known, known), covariance, np.nan)


def with_canonical(
    table: pd.DataFrame, covariance: Floats, settings: IndexSettings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The index with its canonical errors, and the table `covariance`."""
    index, years = table["index"].to_numpy(), table["year"].to_numpy()
    known = (index > 0) & ~np.isnan(table["cv"].to_numpy())
    with messages.muted():  # the index has said which base years are left out
        base = scaling_years(index, list(map(str, years)), settings.base_years)
    of_scaled = centred(covariance, np.where(base, index, 0), known)
    reach = settings.z * np.outer([-1, 1], _errors(of_scaled))
    factors = 1 + reach if settings.interval == "normal" else np.exp(np.minimum(reach, 300))
    lower, upper = table["scaled"].to_numpy() * factors
    added = {"canonical_cv": canonical_cv(covariance, known), "scaled_cv": _errors(of_scaled)}
    added |= {"canonical_lower": lower, "canonical_upper": upper}
    pairs = {"year": years.repeat(len(years)), "other_year": np.tile(years, len(years))}
    pairs |= {"log_index": _where_known(known, covariance).ravel(), "log_scaled": of_scaled.ravel()}
    return pd.concat([table, pd.DataFrame(added)], axis=1), pd.DataFrame(pairs)


def with_scaled_cv(index: pd.DataFrame, pairs: pd.DataFrame, groups: list[str]) -> pd.DataFrame:
    """Both errors, for an `index` that release 1.1.0 stored. Its `canonical_cv` was `scaled_cv`."""
    errors = []
    for _, rows in pairs.groupby(groups, sort=False, dropna=False) if groups else [((), pairs)]:
        n = round(len(rows) ** 0.5)
        whole, of_scaled = (rows[c].to_numpy(float).reshape(n, n) for c in pairs.columns[-2:])
        errors.append([canonical_cv(whole, ~np.isnan(np.diag(whole))), _errors(of_scaled)])
    both = np.full((2, len(index)), np.nan)
    both[:, index["year"].notna()] = np.hstack(errors)  # a group that failed has no year
    return index.assign(canonical_cv=both[0], scaled_cv=both[1])
