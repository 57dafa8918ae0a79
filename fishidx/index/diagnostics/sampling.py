"""What was sampled and caught, before any model: by year, by level and on the map."""

import functools
import hashlib

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, count_distinct, ratio, round_width, sum_by
from fishidx.base.labels import codes_of, is_numeric, label_keys
from fishidx.base.pieces import Piece, joined
from fishidx.index.classes import Classes, classes_of
from fishidx.index.inputs import IndexData

_SHOWN = 0.99  # of the catches; the largest share one open bin, or they would squeeze the rest


def sampling_tables(data: IndexData, columns: list[str]) -> dict[str, Piece]:
    sizes, rates = [], []
    for name in (name for name in columns if name != data.year):
        if classes := classes_of(data.frame[name]):
            sizes.append(_sizes(data, name, classes))
            rates.append(_rates(data, name, classes))
    tables = {"sample_sizes": sizes, "catch_by_level": rates}
    return {name: joined(rows) for name, rows in tables.items() if rows}


def _sizes(data: IndexData, term: str, classes: Classes) -> Piece:
    n_years = len(data.years)
    pairs = classes.codes.astype(np.intp) * n_years + data.year_codes
    n, positive = (
        sum_by(pairs, weights, len(classes) * n_years).astype(int)
        for weights in (None, data.catch > 0)
    )
    levels, years = np.repeat(classes.labels, n_years), np.tile(data.year_values, len(classes))
    return {"term": term, "level": levels, "year": years, "n": n, "n_positive": positive}


def _rates(data: IndexData, term: str, classes: Classes) -> Piece:
    codes, column = classes.codes.astype(np.intp), data.frame[term]
    n = sum_by(codes, None, len(classes))

    def mean(values: Floats) -> Floats:
        return ratio(sum_by(codes, values, len(classes)), n)

    return {
        "term": term,
        "level": classes.labels,
        "value": mean(column.to_numpy()) if is_numeric(column) else np.nan,
        "n": n.astype(int),
        "prop_positive": mean(data.catch > 0),
        "nominal": mean(data.catch / data.effort),
    }


def map_table(
    data: IndexData, longitude: Floats, latitude: Floats, vessel: Floats | None, cell: float
) -> pd.DataFrame:
    """Totals by year and cell, named by its south-west corner. `vessel` is -1 if unknown."""
    trips = pd.DataFrame(
        {
            "year": np.array(data.year_values)[data.year_codes],
            "longitude": np.floor(longitude / cell + 1e-9) * cell,
            "latitude": np.floor(latitude / cell + 1e-9) * cell,
            "vessel": np.nan if vessel is None else np.where(vessel < 0, np.nan, vessel),
            "effort": data.recorded_effort,
            "catch": data.converted_catch,
        }
    )
    return trips.groupby(["year", "longitude", "latitude"], as_index=False).agg(
        n=("catch", "size"),
        n_vessels=("vessel", "nunique"),
        effort=("effort", "sum"),
        catch=("catch", "sum"),
    )


def _scramble(bits: Floats) -> Floats:
    """The finaliser of SplitMix64. Stored fingerprints depend on it, so it must never change."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def _bits(column: pd.Series) -> Floats:
    if is_numeric(column):  # single precision, so that saving the file again changes nothing
        with np.errstate(over="ignore"):
            return (column.to_numpy() + 0.0).astype(np.float32).view(np.uint32).astype(np.uint64)
    codes, labels = codes_of(column)
    return _digests(tuple(labels))[codes]


@functools.lru_cache(16)  # the groups of a batch have the same levels
def _digests(labels: tuple[object, ...]) -> Floats:
    digests = [hashlib.sha256(key.encode()).digest()[:8] for key in label_keys(map(str, labels))]
    return np.frombuffer(b"".join(digests), dtype="<u8")


def fingerprint_table(data: IndexData) -> Piece:
    """For each year and column, a digest of the rows that does not depend on their order."""
    amounts = _scramble(
        _scramble(_bits(pd.Series(data.catch))) + _bits(pd.Series(data.effort)) + np.uint64(1)
    )
    tables = []
    weights = {} if data.weights is None else {"(weights)": pd.Series(data.weights)}
    for name, column in (dict(data.frame.items()) | weights).items():
        totals = np.zeros(len(data.years), dtype=np.uint64)
        np.add.at(totals, data.year_codes, _scramble(amounts ^ _bits(column)))
        digests = [f"x{total:016x}" for total in totals.tolist()]
        tables.append({"year": data.year_values, "column": name, "fingerprint": digests})
    return joined(tables)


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
