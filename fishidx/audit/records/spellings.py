"""One species or level under two labels."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Ints, Mask, ratio
from fishidx.base.labels import label_of
from fishidx.base.text import listing

_EXPECTED = 10  # trips with the target, for none to be no accident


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
    for bare, own in alike.items():
        if len(own) < 2 or not bare or not (target is None or target in own):
            continue
        usual = target if target is not None else max(own, key=lambda at: np.sum(codes == at))
        others = [at for at in own if texts[at].casefold() != texts[usual].casefold()]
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
    own = counts[:, target]
    usual = own.sum() / max(rows.sizes[own > 0].sum(), 1)
    empty: Mask = (own == 0) & (rows.sizes > 0)
    if usual * rows.sizes[empty].sum() < _EXPECTED:
        return
    # The year of the change may have both labels.
    beside = np.convolve(empty, [1, 1, 1])[1:-1] > 0
    inside, outside = counts[empty].sum(axis=0), counts[~beside].sum(axis=0)
    share = ratio(inside, rows.sizes[empty].sum()) / usual
    words = set(re.findall(r"[^\W\d]{3,}", species[target].casefold()))
    for other in np.flatnonzero((inside >= _EXPECTED / 2) & (outside <= 0.02 * inside)):
        akin = words & set(re.findall(r"[^\W\d]{3,}", species[other].casefold()))
        sudden = (counts[beside & ~empty, other].sum() < inside[other] / 2) and (
            own[beside & ~empty].sum() > 0.3 * usual * rows.sizes[beside & ~empty].sum()
        )
        if sudden and (akin or 1 / 3 < share[other] < 3):
            years = empty & (counts[:, other] > 0)
            text = (
                f"`{name}` is never {species[target]!r} in {listing(rows.labels(years))}, which "
                f"are the years of {species[other]!r}. They count as zero catches. If it is the "
                "same species, give it one label in the table."
            )
            drawn = rows.evidence(
                f"% of trips with {species[target]}", 100 * ratio(own, rows.sizes)
            )
            size = int(inside[other])
            yield Finding(
                "label-change", file, name, text, size, rows.labels(years), species[other], drawn
            )
