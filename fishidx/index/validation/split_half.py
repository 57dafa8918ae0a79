"""A test of the standard errors on the user's own trips, where no truth is known.

Two random halves of the trips differ by sampling alone. So in each year the difference of their log
indices, over its standard error, should be standard normal.
"""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.base import messages, parallel
from fishidx.base.arrays import Z_95, Floats, Ints, Mask, combine, ratio
from fishidx.base.errors import FishidxError
from fishidx.base.labels import codes_of
from fishidx.base.pieces import Piece, joined, rows_of
from fishidx.base.text import plural
from fishidx.index.assumptions.finding import Finding, in_years
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.results.canonical import canonical_cv
from fishidx.index.standardizing import estimate, with_both_errors
from fishidx.index.validation.cross_validation import deal, single_trips

_CHECK = "Split halves"
_LEAST_COVERAGE = 0.9
_KINDS = ("model", "robust")


@dataclass(frozen=True)
class _Split:
    data: IndexData
    model: IndexModel
    first: Mask


def split_half(data: IndexData, model: IndexModel) -> Finding:
    """Each half goes through the whole analysis, with its own selection of terms."""
    settings, (units, classes) = model.settings.diagnostics, _units(data)
    splits = (
        _Split(data, model, deal(units, classes, 2, [settings.seed, number]) == 0)
        for number in range(settings.split_half)
    )
    answers = list(parallel.run(_compare, splits, settings.split_half, "Splitting in halves"))
    pieces = [{"split": i, **piece} for i, piece in enumerate(answers, start=1) if piece]
    if not pieces:
        message = "No split gave two halves with two years to compare, so the errors are untested."
        remedy = "Simplify the model, or remove `split_half`."
        return Finding(_CHECK, 0.0, True, message, remedy)
    table, stated = dict(joined(pieces)), model.settings.index.errors
    z = {kind: ratio(table["log_ratio"], table[f"se_{kind}"]) for kind in _KINDS}
    table["z"], held = z[stated], {kind: np.mean(np.abs(z[kind]) < Z_95) for kind in _KINDS}
    other = "robust" if stated == "model" else "model"
    message = (
        f"In {plural(len(pieces), 'random split')} of the trips, the two halves agreed within a "
        f"95% confidence interval in {held[stated]:.0%} of years. With the {other} errors they did "
        f"in {held[other]:.0%}."
    )
    if failed := len(answers) - len(pieces):
        message += f" In {plural(failed, 'more split')}, a half could not be fitted."
    chance = 3 * np.sqrt(0.95 * 0.05 / len(table["z"]))
    warns = held[stated] < min(_LEAST_COVERAGE, 0.95 - chance)
    times = float(np.sqrt(np.mean(table["z"] ** 2)))
    remedy = f"The errors are too small. Multiply the CVs by {times:.1f} in the assessment."
    if stated == "model" and held["robust"] > held["model"]:
        remedy = "The errors are too small. Set `errors: robust` under `index`."
    size = Z_95 * max(times - 1, 0) * float(np.median(table[f"se_{stated}"])) / 2
    return Finding(_CHECK, size, bool(warns), message, remedy, tables={"split_half": table})


def _units(data: IndexData) -> tuple[Ints, Ints]:
    """What is dealt out whole, and the classes within which it is: years, and any strata."""
    years = data.year_codes
    if data.strata:
        strata, labels = codes_of(data.frame[data.strata[0]])
        years = combine([(years, len(data.years)), (strata, len(labels))], len(data))[0]
    if data.clusters is None:
        return single_trips([data]), years
    distinct, units = np.unique(data.clusters, return_inverse=True)
    first = np.full(len(distinct), years.max())
    np.minimum.at(first, units, years)
    return units, first[units]


def _compare(split: _Split) -> Piece | None:
    """The halves are compared about their own means, as the canonical errors are."""
    try:
        with messages.muted():
            first, second = (_half(split, rows) for rows in (split.first, ~split.first))
    except FishidxError:
        return None
    known = (first[0] > 0) & (second[0] > 0)
    for covariance in (*first[1], *second[1]):
        known &= covariance.diagonal() > 0
    if known.sum() < 2:
        return None
    logs = np.log(np.where(known, ratio(first[0], second[0]), 1))
    piece = {"year": split.data.year_values, "log_ratio": logs - logs[known].mean()}
    for kind, one, other in zip(_KINDS, first[1], second[1], strict=True):
        piece[f"se_{kind}"] = canonical_cv(one + other, known)
    return rows_of(piece, known)


def _half(split: _Split, rows: Mask) -> tuple[Floats, list[Floats]]:
    """Its index, and each kind of covariance."""
    data, years = split.data.take(rows), split.data.years
    data = replace(data, extra_years=tuple(years)) if split.model.domain else data
    fitted = with_both_errors(data, estimate(data, split.model)).fitted
    if not fitted.covariances:
        raise FishidxError("It has no robust errors.")
    aligned = [in_years(fitted.index, fitted.covariances[k], data.years, years) for k in _KINDS]
    return aligned[0][0], [covariance for _, covariance in aligned]
