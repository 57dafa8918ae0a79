"""Whether one trip decides a year."""

import numpy as np

from fishidx.base.arrays import Floats, Ints
from fishidx.base.pieces import Piece, rows_of
from fishidx.base.text import format_column, listing
from fishidx.index.assumptions.finding import Finding, Fitted
from fishidx.index.parts.part import by_likelihood
from fishidx.models.influence import left_by

_LARGE = np.log(1.5)
_BEYOND = 2.0  # standard errors of the model. In a thin year every trip moves the index far
_NEARLY = 0.75  # of both, for the approximate change to call for a refit
_MOST_NAMED = 3


def check_single_trips(fitted: Fitted) -> Finding | None:
    fit, data = fitted.fit, fitted.data
    if not fit.sandwich:
        return None
    trips, change = _most_influential(fitted)
    least = np.maximum(_LARGE, _BEYOND * np.sqrt(np.abs(fit.covariances["model"].diagonal())))
    without, is_refitted = fit.index * np.exp(change), np.zeros(len(trips), dtype=bool)
    for year in np.flatnonzero((np.abs(change) > _NEARLY * least) & (fit.index > 0)):
        refit = fitted.refit(without=np.arange(len(data)) == trips[year])
        if refit and refit.index[year] > 0:
            without[year], is_refitted[year] = refit.index[year], True
            others = np.arange(len(trips)) != year  # the level of all the years may move too
            level = np.nanmedian(
                fitted.changes(refit.index)[others & (fit.index > 0)].tolist() or [0]
            )
            change[year] = np.log((1 + fitted.changes(refit.index)[year]) / (1 + level))
    deciding = [
        y for y in np.argsort(-np.abs(change)) if is_refitted[y] and abs(change[y]) > least[y]
    ]
    worst = deciding[0] if deciding else int(np.argmax(np.abs(change)))
    size = abs(np.expm1(change[worst]))
    message = f"Leaving out one trip moves a year by at most {size:.0%} (in {data.years[worst]})."
    if deciding:
        message = " ".join(
            f"One trip decides {data.years[y]}: without {fitted.place(trips[y])}, the index there "
            f"is {' and not '.join(format_column('index', [without[y], fit.index[y]]))}."
            for y in deciding[:_MOST_NAMED]
        )
        if more := deciding[_MOST_NAMED:]:
            years = listing(data.years[y] for y in more)
            message += f" The table `influential_trips` has those that decide {years}."
    remedy = "Check each record, and correct it if it is wrong. If it is right, keep it, and "
    is_robust = fitted.model.settings.index.errors == "robust"
    remedy += "pass on that year's large CV." if is_robust else "let the robust CV speak for it."
    table: Piece = {
        "year": data.year_values,
        "row": data.frame.index.to_numpy()[trips] + 1,
        "index": fit.index,
        "index_without": without,
        "refitted": is_refitted,
    }
    tables = {"influential_trips": rows_of(table, (fit.index > 0) & (data.by_year() > 0))}
    series = [fitted.series("scaled", fitted.scaled, fitted.scaled * np.exp(change))]
    return Finding("Single trips", size, bool(deciding), message, remedy, None, series, {**tables})


def _most_influential(fitted: Fitted) -> tuple[Ints, Floats]:
    """Each year's trip, and about how far the log index moves without it, against other years."""
    fit, data, n = fitted.fit, fitted.data, len(fitted.data.years)
    assert fit.average is not None and fit.sandwich is not None
    known, effect = fit.index > 0, np.zeros(len(data))
    contrasts = np.eye(n) - (1 - np.eye(n)) * known / max(known.sum() - 1, 1)
    gradients = fit.average.whole.gradients.combined(contrasts)
    for part, *_ in by_likelihood(fit.parts):
        if (rows := fit.sandwich.rows_of(part.fit)) is None:
            continue
        each = rows.effects(rows.sensitivity(gradients, n), fitted.years_of(part))
        effect[part.rows] += np.sum(each * rows.score / left_by(rows.leverage)[0], axis=0)
    largest, size = np.zeros(n), np.abs(effect)
    np.maximum.at(largest, data.year_codes, size)
    trips, chosen = np.zeros(n, np.intp), np.flatnonzero(size == largest[data.year_codes])
    trips[data.year_codes[chosen]] = chosen
    return trips, -effect[trips] * known * (largest > 0)
