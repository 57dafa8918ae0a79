"""Array types, and the grouping of rows that every estimator needs."""

import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_BINS = 20
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = Any  # of truth values; NumPy types a reduction over one axis as maybe a scalar

OLD, NEW = 0, 1  # the vessels of a pair of tows, along an array's first axis
Z_95 = 1.959963984540054


def renumber(keys: Ints, space: int) -> tuple[Ints, int]:
    """Number the distinct keys, which lie in range(space), from 0 in their own order."""
    if space > max(8 * len(keys), 1024):
        return _renumber_by_sorting(keys, space)
    seen = np.zeros(space, dtype=bool)
    seen[keys] = True
    used = np.flatnonzero(seen)
    number = np.empty(space, dtype=np.intp)
    number[used] = np.arange(len(used))
    return number[keys], len(used)


def _renumber_by_sorting(keys: Ints, space: int) -> tuple[Ints, int]:
    bits = len(keys).bit_length()
    if space << bits >= 2**63 or not len(keys):
        distinct, codes = np.unique(keys, return_inverse=True)
        return codes, len(distinct)
    # With each row's number in its key's low bits, a plain sort does: far quicker than argsort.
    packed = np.sort((keys.astype(np.int64) << bits) | np.arange(len(keys)))
    ordered, codes = packed >> bits, np.empty(len(keys), dtype=np.intp)
    ranks = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 0)
    codes[packed & ((1 << bits) - 1)] = ranks
    return codes, int(ranks[-1]) + 1


def combine(columns: Sequence[tuple[Ints, int]], n: int) -> tuple[Ints, int]:
    """One code for each distinct combination of several (codes, number of levels)."""
    keys, space = np.zeros(n, dtype=np.int64), 1
    for codes, size in columns:
        if space * size >= 2**62:
            keys, space = renumber(keys, space)
        keys *= size
        keys += codes
        space *= size
    return renumber(keys, space)


def representatives(codes: Ints, size: int) -> Ints:
    """One row for each code."""
    rows = np.zeros(size, dtype=np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def places_of(marked: Mask) -> tuple[Ints, Ints]:
    """The rows and columns that are marked, in the order of `np.nonzero`."""
    counts = marked.sum(axis=1)
    rows = np.arange(len(marked)).repeat(counts)
    return rows, np.flatnonzero(marked) - rows * marked.shape[1]


def sum_by(codes: Ints, values: Floats | None, size: int) -> Floats:
    """The total of the values, or the number of rows, for each code."""
    return np.bincount(codes, values, size).astype(float, copy=False)


def count_distinct(codes: Ints, members: Ints, size: int) -> Ints:
    """For each code, the number of different members that it has. A member of -1 is not known."""
    known = members >= 0
    n_members = int(members.max(initial=0)) + 1
    pairs = combine([(codes[known], size), (members[known], n_members)], known.sum())
    return np.bincount(codes[known][representatives(*pairs)], minlength=size)


def ratio(top: Any, bottom: Any) -> Floats:
    """top / bottom, and NaN where bottom is 0."""
    top, bottom = np.asarray(top, float), np.asarray(bottom, float)
    undefined = np.full(np.broadcast(top, bottom).shape, np.nan)
    return np.divide(top, bottom, out=undefined, where=bottom != 0)


def slices_of(sizes: Sequence[int]) -> list[slice]:
    """Where each of several pieces stands, when they are put end to end."""
    return [slice(*ends) for ends in itertools.pairwise(itertools.accumulate(sizes, initial=0))]


def added(arrays: Iterable[Floats]) -> Floats:
    """The sum of at least one array."""
    return functools.reduce(np.add, arrays)


def round_width(span: float) -> float:
    """1, 2 or 5 times a power of ten, for at most about twenty bins."""
    rough = span / _BINS if span > 1e-9 else 1.0
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= rough)


def quadratic_forms(rows: Floats, middle: Floats) -> Floats:
    """x' M x for each row x, such as its variance where M is a covariance."""
    return np.einsum("ij,ij->i", rows @ middle, rows)
