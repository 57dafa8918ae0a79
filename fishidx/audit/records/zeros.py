"""A catch of 0 where another column says that there were fish, and blanks that may be zeros."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from fishidx.audit.findings import Dated, Finding
from fishidx.base.arrays import Floats, Mask, ratio

_COUNT = {"number", "numbers", "count", "counts", "abundance", "individuals"}
_COUNT |= {"n", "no", "num", "nr"}
_WEIGHT = {"kg", "kgs", "g", "lb", "lbs", "t", "tonnes", "weight", "wt", "wgt", "biomass", "pounds"}
_EITHER = {"catch", "total", "of", "fish", "caught"}
FEWEST, _LEAST_SHARE = 3, 0.02


def _words(name: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def other_measures(name: str, header: tuple[str, ...]) -> list[str]:
    """`cod_number` for `cod_kg`, and the other way round."""
    words, plain = _words(name), _COUNT | _WEIGHT | _EITHER
    required = _WEIGHT if words & _COUNT else _COUNT if words & _WEIGHT else _COUNT | _WEIGHT
    measures = (other for other in header if other != name and _words(other) & required)
    return [other for other in measures if _words(other) - plain == words - plain]


def contradicted(
    rows: Dated, name: str, amount: Floats, other: pd.Series, among: Mask, species: str = ""
) -> Iterator[Finding]:
    """`other` counts only if it measures the same catch: it is there with it, and grows with it."""
    values, positive = other.to_numpy(dtype=float), among & (amount > 0)
    false = among & (amount == 0) & (values > 0)
    if false.sum() < max(FEWEST, _LEAST_SHARE * positive.sum()):
        return
    both = positive & (values > 0)
    if both.sum() < max(10, 0.9 * (positive & ~np.isnan(values)).sum()):
        return
    ranks = [pd.Series(column[both]).rank().to_numpy() for column in (amount, values)]
    if min(np.ptp(rank) for rank in ranks) == 0 or np.corrcoef(*ranks)[0, 1] < 0.5:
        return
    of = f" of {species}" if species else ""
    text = (
        f"`{name}`{of} is 0 or blank in {rows.where(false)}, where `{other.name}` is above 0. They "
        f"count as having caught none. If the fish were not measured, fill in `{name}`, or make "
        f"the index of `{other.name}`."
    )
    yield rows.finding("false-zero", name, false, text, "with a false zero")


def blanks(rows: Dated, name: str, column: str, catch: Floats) -> Iterator[Finding]:
    """Years in which the catch is often blank and never 0. The steps know it as `column`."""
    blank, zeros = rows.count(np.isnan(catch)), rows.count(catch == 0)
    if zeros.any():  # then the other years show how many zeros to expect
        usual = np.median(ratio(zeros, rows.sizes)[zeros > 0])
        odd = (zeros == 0) & (blank >= 5) & (usual * rows.sizes >= 10)
    else:
        odd = (blank > 0) & (blank.sum() >= max(FEWEST, _LEAST_SHARE * len(catch)))
    if odd.any():
        is_blank = np.isnan(catch) & rows.within(odd)
        written = column if column.isidentifier() else f"`{column}`"
        text = (
            f"`{name}` is blank in {rows.where(is_blank)}, and never 0 in those years. The blanks "
            "are left out, but may be zeros. If so, say it under `prepare`: "
            f'`- derive: {{{column}: "coalesce({written}, 0)"}}`.'
        )
        yield rows.finding("blank-catch", name, is_blank, text, f"with `{name}` blank")
