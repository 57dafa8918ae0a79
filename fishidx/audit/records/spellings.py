"""One species or level under two labels."""

import functools
import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Ints, Mask, ratio
from fishidx.base.labels import label_of
from fishidx.base.text import listing

_EXPECTED = 10  # trips with the target, for none to be no accident


@functools.lru_cache(10_000)  # each target of a batch is held against every label
def _bare(label: str) -> str:
    """Without punctuation and spaces, but for what parts or signs numbers, as in 12.1 and `0+`."""
    return re.sub(r"(?<!\d)[^\w<>=+≤≥](?!\d)|_", "", label)


def punctuated(
    rows: Dated, name: str, codes: Ints, labels: Sequence[object], target: int | None = None
) -> Iterator[Finding]:
    """Labels that differ only in punctuation: from the target, or else from a commoner label."""
    texts = [label_of(label) for label in labels]
    alike: dict[str, list[int]] = {}
    for at, text in enumerate(texts):
        alike.setdefault(_bare(text).casefold(), []).append(at)
    for bare, spellings in alike.items():
        if len(spellings) < 2 or not bare or not (target is None or target in spellings):
            continue
        usual = target if target is not None else max(spellings, key=lambda at: np.sum(codes == at))
        others = [at for at in spellings if texts[at].casefold() != texts[usual].casefold()]
        if (odd := np.isin(codes, others)).any():
            effect = "a level of its own" if target is None else "another species"
            text = (
                f"`{name}` is {listing(repr(texts[at]) for at in others)} in {rows.where(odd)}, "
                f"which differs from {texts[usual]!r} only in punctuation, and counts as {effect}. "
                "If it is the same, correct the label."
            )
            yield rows.finding("similar-labels", name, odd, text, sign=texts[usual])


def renamed_species(
    rows: Dated, name: str, file: str, caught: sparse.csr_array, species: list[str], target: int
) -> Iterator[Finding]:
    """`caught` is trips by species. Looks for a label that fills the years without the target."""
    n = len(rows.year)
    by_year = sparse.csr_array((np.ones(n), (rows.year, np.arange(n))), (len(rows.years) + 1, n))
    counts = (by_year @ caught).toarray()[:-1]
    of_target = counts[:, target]
    empty: Mask = (of_target == 0) & (rows.sizes > 0)
    expected = of_target.sum() / max(rows.sizes[of_target > 0].sum(), 1) * rows.sizes[empty].sum()
    if expected < _EXPECTED:
        return
    # A rare species comes and goes by chance, so there only a like name is a sign.
    changes = np.count_nonzero(np.diff(empty))
    in_one_piece = changes == 1 or (changes == 2 and expected >= 5 * _EXPECTED)
    for other in _filling(counts, empty, in_one_piece):
        n_renamed = counts[empty, other].sum()
        akin = _words(species[target]) & _words(species[other]) and expected / 10 < n_renamed
        as_common = in_one_piece and expected >= 2 * _EXPECTED and 1 / 3 < n_renamed / expected < 3
        if akin or as_common:
            of = "" if name == species[target] else f" of {species[target]!r}"  # in a wide table
            years = rows.labels(empty & (counts[:, other] > 0))
            text = (
                f"`{name}` has no catch{of} in {listing(years)}, which are the years "
                f"of {species[other]!r}. They count as zero catches. If it is the same species, "
                "list both labels as one stock in `complexes` under `catches`."
            )
            share = 100 * ratio(of_target, rows.sizes)
            drawn = rows.evidence(f"% of trips with {species[target]}", share)
            n, sign = int(n_renamed), species[other]
            yield Finding("label-change", file, name, text, n, years, sign, drawn)


def _filling(counts: Floats, empty: Mask, in_one_piece: bool) -> Ints:
    """The species that have most of these years, and no others but the year of the change."""
    beside = (np.convolve(empty, [1, 1, 1])[1:-1] > 0) & ~empty
    others = ~empty & ~beside if in_one_piece and (~empty & ~beside).any() else ~empty
    inside = counts[empty].sum(axis=0)
    steady = (counts[empty] > 0).mean(axis=0) >= 0.7
    alone = counts[others].sum(axis=0) <= 0.02 * inside
    alone &= counts[beside].max(axis=0, initial=0) <= counts[empty].mean(axis=0)
    return np.flatnonzero(steady & alone & (inside >= _EXPECTED))


def _words(label: str) -> set[str]:
    """Without abbreviations, such as `unident.` and `spp.`"""
    return set(re.findall(r"\b[^\W\d]{3,}\b(?!\.)", label.casefold()))
