"""Whether one trip decides a year."""

import numpy as np

from fishidx.base.arrays import Floats, Ints, ratio
from fishidx.base.pieces import Tables, rows_of
from fishidx.base.text import format_column, listing
from fishidx.index.assumptions.finding import Finding, Fitted
from fishidx.index.parts.part import by_likelihood
from fishidx.models.influence import left_by

_LARGE = np.log(1.5)
_BEYOND = 2.0  # standard errors of the model. In a thin year every trip moves the index far
_NEARLY = 0.75  # of both, for the approximate change to call for a refit
_MOST_NAMED = 3
_REMEDY = (
    "Check each record, and correct it if it is wrong. If it is right, keep it, and give the "
    "assessment that year's robust CV."
)


def check_single_trips(fitted: Fitted) -> Finding | None:
    fit, data = fitted.fit, fitted.data
    if not fit.sandwich:
        return None
    trips, change = _most_influential(fitted)
    least = np.maximum(_LARGE, _BEYOND * np.sqrt(np.abs(fit.covariances["model"].diagonal())))
    without, is_refitted = fit.index * np.exp(change), np.zeros(len(trips), dtype=bool)
    for year in _worth_a_refit(fitted, np.abs(change) / least):
        refit = fitted.refit(without=np.arange(len(data)) == trips[year], errors=False)
        if refit and refit.index[year] > 0:
            without[year], is_refitted[year] = refit.index[year], True
            change[year] = _against_the_others(ratio(refit.index, fit.index), year)
    order = np.argsort(-np.abs(change))
    deciding = order[(is_refitted & (np.abs(change) > least))[order]].tolist()
    worst = (deciding or order)[0]
    size = abs(np.expm1(change[worst]))
    message = f"Leaving out one trip moves a year by at most {size:.0%} (in {data.years[worst]})."
    if deciding:
        message = _describe(fitted, deciding, trips, without)
    table = {
        "year": data.year_values,
        "row": data.frame.index.to_numpy()[trips] + 1,
        "index": fit.index,
        "index_without": without,
        "refitted": is_refitted,
    }
    tables = Tables(influential_trips=rows_of(table, (fit.index > 0) & (data.by_year() > 0)))
    series = [fitted.series("scaled", fitted.scaled, fitted.scaled * np.exp(change))]
    return Finding("Single trips", size, bool(deciding), message, _REMEDY, None, series, tables)


def _worth_a_refit(fitted: Fitted, sizes: Floats) -> Ints:
    """A refit with fields is costly, so there it is only for the worst year, and a likely one."""
    years = np.argsort(-np.nan_to_num(sizes))
    if fitted.model.domain:
        return years[:1][sizes[years[:1]] > 1]
    return years[sizes[years] > _NEARLY]


def _against_the_others(ratios: Floats, year: int) -> float:
    """The log of one year's ratio, less the change in the level of all the years."""
    others = np.delete(ratios, year)
    level = np.median(others[others > 0]) if (others > 0).any() else 1.0
    return float(np.log(ratios[year] / level))


def _describe(fitted: Fitted, years: list[int], trips: Ints, without: Floats) -> str:
    labels, sentences = fitted.data.years, []
    for year in years[:_MOST_NAMED]:
        other, own = format_column("index", [without[year], fitted.fit.index[year]])
        sentences.append(
            f"One trip decides {labels[year]}: without {fitted.place(trips[year])}, the index "
            f"there is {other} and not {own}."
        )
    if more := listing(labels[year] for year in years[_MOST_NAMED:]):
        sentences.append(f"The table `influential_trips` has those that decide {more}.")
    return " ".join(sentences)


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
    change = -np.clip(effect[trips], -10, 10) * known * (largest > 0)
    if fitted.model.domain:  # a huge catch has a leverage near 1 there, and one step overshoots
        change = np.sign(change) * np.log1p(np.abs(change))
    return trips, change
