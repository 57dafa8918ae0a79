"""The catch before any model: its totals by year, and how the positive trips are spread."""

import numpy as np

from fishidx.base.arrays import Floats, count_distinct, ratio
from fishidx.base.bins import round_width
from fishidx.base.pieces import Piece, joined
from fishidx.index.inputs import IndexData

_SHOWN = 0.99  # of the catches; the largest share one open bin, or they would squeeze the rest


def observed_tables(data: IndexData) -> dict[str, Piece]:
    catch, rate, positive = data.converted_catch, data.catch / data.effort, data.catch > 0
    n_positive = data.by_year(positive)
    by_year = {
        "year": data.year_values,
        "n": data.by_year(None).astype(int),
        "n_positive": n_positive.astype(int),
        "n_vessels": _vessels(data),
        "effort": data.by_year(data.recorded_effort),
        "catch": data.by_year(catch),
        "nominal_positive": ratio(data.by_year(rate), n_positive),
    }
    catch, log_rate = catch[positive], np.log(rate[positive])
    histograms = {
        "catch": _histogram(catch, np.quantile(catch, _SHOWN), not (catch % 1).any()),
        "log_rate": _histogram(log_rate, log_rate.max(), False),
    }
    bins = joined({"quantity": name, **histogram} for name, histogram in histograms.items())
    return {"catch_by_year": joined([by_year]), "catch_histogram": bins}


def _vessels(data: IndexData) -> Floats | float:
    if data.vessels is None:
        return np.nan
    return 1.0 * count_distinct(data.year_codes, data.vessels, len(data.years))


def _histogram(values: Floats, top: float, whole: bool) -> Piece:
    width = max(round_width(top - values.min()), 1.0 if whole else 0.0)
    first, last = (int(np.floor(end / width + 1e-9)) for end in (values.min(), top))
    n = np.bincount(np.minimum(np.floor(values / width + 1e-9), last + 1).astype(int) - first)
    number = np.arange(first, first + len(n))
    upper = np.where(number > last, np.inf, (number + 1) * width)
    return {"lower": number * width, "upper": upper, "n": n}
