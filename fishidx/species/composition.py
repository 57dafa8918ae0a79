"""Each trip's catch composition, and its principal components (Winker et al. 2013)."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.errors import DataError
from fishidx.base.text import plural

_NO_VARIANCE = 1e-10
_MIX = np.uint64(0x9E3779B97F4A7C15)
_FEWEST_SPECIES = 2


@dataclass(frozen=True)
class Composition:
    """The trips are sorted by their shares, so that the table's order changes no result."""

    shares: sparse.csr_array  # trips by species; a row adds up to 1, or is empty
    species: list[str]
    trips: Ints  # each row's place among the trips as they were given
    fingerprint: Ints  # equal for rows with the same shares, and rising

    @property
    def empty(self) -> Mask:
        return np.diff(self.shares.indptr) == 0

    def as_given(self, values: Floats) -> Floats:
        restored = np.empty_like(values)
        restored[self.trips] = values
        return restored


def main_species(
    amounts: sparse.csc_array, species: list[str], left_out: int | None, catch_share: float
) -> pd.DataFrame:
    """From the largest catch down, `selected` up to the one that reaches `catch_share`."""
    known = np.nan_to_num(amounts.data)
    totals = np.array([math.fsum(known[start:end]) for start, end in pairwise(amounts.indptr)])
    table = pd.DataFrame({"species": species, "catch_share": ratio(totals, math.fsum(totals))})
    table = table[totals > 0].sort_values(["catch_share", "species"], ascending=[False, True])
    counted = table["catch_share"].drop(index=[left_out], errors="ignore")
    if len(counted) < _FEWEST_SPECIES:
        besides = "" if left_out is None else " besides the target"
        raise DataError(
            f"A catch composition needs two species{besides}, and these trips have "
            f"{len(counted)}. Give `catches` the other species too."
        )
    needed = counted.cumsum() - counted < catch_share * counted.sum() * (1 - 1e-12)
    n = len(counted) if catch_share == 1 else max(needed.sum(), _FEWEST_SPECIES)
    selected = table.index.isin(counted.index[:n])
    status = np.select([table.index == left_out, ~selected], ["target", "too_little_catch"], "ok")
    return table.assign(selected=selected, status=status)


def composition_of(amounts: sparse.csr_array, species: list[str]) -> Composition:
    """`amounts` are those of the main species, with none missing."""
    shares = amounts.sorted_indices()
    shares.eliminate_zeros()
    shares.data /= np.repeat(shares.sum(axis=1), np.diff(shares.indptr))
    fingerprint = _fingerprints(shares)
    order = np.argsort(fingerprint, kind="stable")
    return Composition(shares[order], species, order, fingerprint[order])


def _fingerprints(shares: sparse.csr_array) -> Ints:
    """Of rounded shares, so that pounds and kilograms give the same order."""
    cells = np.rint(shares.data * 1e9).astype(np.uint64) << np.uint64(32)
    cells |= shares.indices.astype(np.uint64)
    for _ in range(2):
        cells ^= cells >> np.uint64(31)
        cells *= _MIX
    running = np.concatenate([np.zeros(1, np.uint64), np.cumsum(cells)])  # which wraps round
    return np.diff(running[shares.indptr])


def group_means(rows: sparse.csr_array, group: Ints, size: int) -> Floats:
    """The mean row of each group; 0 for a group with no rows."""
    width = rows.shape[1]
    cell = np.repeat(group.astype(np.intp) * width, np.diff(rows.indptr)) + rows.indices
    totals = sum_by(cell, rows.data, size * width).reshape(size, width)
    return totals / np.maximum(np.bincount(group, minlength=size), 1)[:, None]


@dataclass(frozen=True)
class Components:
    values: Floats  # the scores: trips, as they were given, by components
    names: list[str]
    loadings: Floats  # species by components
    explained: Floats  # the share of the variance of every component, kept or not


def find_components(composition: Composition, names: list[str]) -> Components:
    """Centred and not scaled. From the covariance, so that the trips stay sparse."""
    roots, k = composition.shares.power(0.25), len(names)
    mean = roots.mean(axis=0)
    covariance = (roots.T @ roots).toarray() / roots.shape[0] - np.outer(mean, mean)
    variances, vectors = np.linalg.eigh(covariance)
    variances = variances[variances > _NO_VARIANCE][::-1]
    if len(variances) < k:
        raise DataError(
            f"The catch composition has {plural(len(variances), 'component')}, and the spec "
            f"asks for {k}. Lower `components`, or raise `catch_share`."
        )
    loadings = vectors[:, ::-1][:, :k]
    # A component's sign is arbitrary. Here it rises with the species that weighs most in it.
    loadings = loadings * np.sign(loadings[np.abs(loadings).round(9).argmax(axis=0), np.arange(k)])
    scores = roots @ loadings - mean @ loadings
    return Components(composition.as_given(scores), names, loadings, variances / variances.sum())
