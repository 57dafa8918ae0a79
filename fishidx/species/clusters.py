"""Targeting clusters, by k-means on the square roots of the shares (He, Bigelow and Boggs 1997).

SciPy's k-means needs a dense table, so it searches a sample. Its best answers are then taken to
convergence on all the trips, which stay sparse.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import DataError, ModelError
from fishidx.base.text import plural
from fishidx.species.composition import Composition, group_means

_NO_CLUSTER = "none"  # the level of the trips that caught none of the main species
_SAMPLE, _STARTS, _FIRST_STEPS = 5_000, 30, 20
_FINALISTS, _MOST_STEPS = 3, 300
_TOLERANCE = 1e-4  # of a large table, at most this share of the trips still change cluster
_ROWS_AT_ONCE = 100_000
_MOST_IN_A_NAME = 3


@dataclass(frozen=True)
class Clusters:
    """From the largest down; last, if there are such trips, those with no catch composition."""

    values: Ints  # the cluster of each trip, as they were given
    names: list[str]
    shares: Floats  # clusters by species: the mean of the trips' shares
    explained: float  # the share of the roots' variance that lies between clusters


def find_clusters(composition: Composition, k: int, seed: int) -> Clusters:
    roots, distinct = _roots(composition)
    if len(distinct) < k:
        raise DataError(
            f"The catches have {plural(len(distinct), 'different composition')}, too few for "
            f"{k} clusters. Lower `clusters`, or raise `catch_share`."
        )
    rng = np.random.default_rng(seed)
    sample = _sample(roots, distinct[:k], rng)
    if not (best := _best(roots, _starts(sample, k, _STARTS, rng)[:_FINALISTS])):
        raise ModelError(f"Some of the {k} clusters stay empty. Lower `clusters`.")
    explained, labels = best
    rank_by_size = np.argsort(np.argsort(-np.bincount(labels), kind="stable"))
    codes = np.full(len(composition.trips), k)
    codes[~composition.empty] = rank_by_size[labels]
    shares = group_means(composition.shares, codes, codes.max() + 1)
    names = cluster_names(shares[:k], composition.species) + [_NO_CLUSTER] * (len(shares) - k)
    return Clusters(composition.as_given(codes), names, shares, explained)


def explained_by_number(composition: Composition, most: int, seed: int) -> dict[int, float]:
    """What other numbers of clusters would explain, by a shorter search on a sample."""
    (roots, distinct), rng = _roots(composition), np.random.default_rng(seed)
    sample = _sample(roots, distinct[:most], rng)
    rows, explained = sparse.csr_array(sample), {1: 0.0}
    centres = sample.mean(axis=0, keepdims=True)
    for k in range(2, min(most, len(distinct)) + 1):
        # The last answer with one centre more is a start too, or more clusters could explain less.
        grown = [np.vstack([centres, row]) for row in rng.choice(sample, _STARTS // 3)]
        if not (best := _best(rows, [*_starts(sample, k, _STARTS // 10, rng), *grown])):
            break
        centres = group_means(rows, best[1], k)
        explained[k] = _explained(roots, _nearest(roots, centres), k)
    return explained


def _roots(composition: Composition) -> tuple[sparse.csr_array, Ints]:
    """Of the trips that have a catch composition, with the first row of each different one."""
    filled = ~composition.empty
    distinct = np.unique(composition.fingerprint[filled], return_index=True)[1]
    return composition.shares[filled].sqrt(), distinct


def _sample(roots: sparse.csr_array, distinct: Ints, rng: np.random.Generator) -> Floats:
    """With the `distinct` rows, so that there are enough different ones to start from."""
    n = roots.shape[0]
    return roots[np.union1d(rng.choice(n, min(n, _SAMPLE), replace=False), distinct)].toarray()


def _starts(sample: Floats, k: int, tries: int, rng: np.random.Generator) -> list[Floats]:
    """Centres that SciPy finds from k-means++ starts, the best first."""
    from scipy.cluster.vq import ClusterError, kmeans2, vq

    starts = []
    for _ in range(tries):
        with suppress(ClusterError):  # a start in which a cluster ran empty
            centres, _ = kmeans2(sample, k, _FIRST_STEPS, minit="++", missing="raise", seed=rng)
            starts.append((round(np.square(vq(sample, centres)[1]).sum(), 8), centres))
    return list(dict(sorted(starts, key=lambda pair: pair[0])).values())


def _best(roots: sparse.csr_array, starts: list[Floats]) -> tuple[float, Ints] | None:
    ends = [(len(centres), _converged(roots, centres)) for centres in starts]
    full = [(_explained(roots, end, k), end) for k, end in ends if len(np.unique(end)) == k]
    return max(full, key=lambda pair: round(pair[0], 12), default=None)


def _converged(roots: sparse.csr_array, centres: Floats) -> Ints:
    codes = _nearest(roots, centres)
    for _ in range(_MOST_STEPS):
        last, codes = codes, _nearest(roots, group_means(roots, codes, len(centres)))
        if np.count_nonzero(codes != last) <= _TOLERANCE * len(codes):
            break
    return codes


def _nearest(roots: sparse.csr_array, centres: Floats) -> Ints:
    n, half = roots.shape[0], np.square(centres).sum(axis=1) / 2
    chunks = (roots[start : start + _ROWS_AT_ONCE] for start in range(0, n, _ROWS_AT_ONCE))
    return np.concatenate([(chunk @ centres.T - half).argmax(axis=1) for chunk in chunks])


def _explained(roots: sparse.csr_array, codes: Ints, k: int) -> float:
    """Each row has length 1, since its shares add up to 1."""
    weights, centres = np.bincount(codes, minlength=k) / len(codes), group_means(roots, codes, k)
    common = np.square(weights @ centres).sum()
    return float((weights @ np.square(centres).sum(axis=1) - common) / (1 - common))


def cluster_names(shares: Floats, species: list[str]) -> list[str]:
    """The main species. Where several have the same one, all but the purest add their next."""
    shares, names, taken = shares.round(12), [""] * len(shares), {_NO_CLUSTER}
    for at in np.argsort(-shares.max(axis=1), kind="stable"):
        main = np.argsort(-shares[at], kind="stable")[:_MOST_IN_A_NAME]
        words = [species[j] for j in main if shares[at, j] > 0]
        choices = [" + ".join(words[: n + 1]) for n in range(len(words))]
        choices += [f"{choices[-1]} ({n + 2})" for n in range(len(shares))]
        names[at] = next(name for name in choices if name.casefold() not in taken)
        taken.add(names[at].casefold())
    return names
