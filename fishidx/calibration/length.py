"""Factors by length: curves chosen by AICc, with limits from resampling whole stations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.calibration.estimators.beta_binomial import ShareFit, fit_shares
from fishidx.calibration.experiment import ALL, aicc, without_extremes
from fishidx.calibration.pairs import Estimate, Rows, catch_status
from fishidx.calibration.suite import ranked
from fishidx.models.formula import Formula
from fishidx.models.margins import marginal_rows
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.design import Design
from fishidx.models.sample import Sample
from fishidx.spec.settings.calibrate import Length, LengthWeight

_ROWS_AT_ONCE = 200_000
_FEWEST_STATIONS = 3


@dataclass(frozen=True)
class LengthData:
    """One species: a row for each station and length with any catch."""

    species: str
    rows: Rows
    at: Ints  # each row's position in `lengths`
    lengths: Floats
    old_rate: Floats  # the old vessel's count, raised to the whole tow and per unit of effort
    curves: list[Formula]
    settings: Length
    weight: LengthWeight | None
    z: float
    group: str = ALL

    def of_group(self, name: str, stations: Mask) -> "LengthData":
        own = stations[self.rows.station]
        rows, at, old_rate = self.rows.take(own), self.at[own], self.old_rate[own]
        return replace(self, group=name, rows=rows, at=at, old_rate=old_rate)


def length_tables(data: LengthData) -> dict[str, pd.DataFrame]:
    status = str(catch_status(data.rows.old.any(), data.rows.new.any()))
    if status == "ok" and len(np.unique(data.rows.station)) < _FEWEST_STATIONS:
        status = "too_few_stations"
    tables = {"by_length": pd.DataFrame({"length": data.lengths, "status": status})}
    if status == "ok":
        tables = _analyse(data)
    labels = {"species": data.species, "group": data.group}
    return {
        name: table.assign(**labels)[list(dict.fromkeys([*labels, *table]))]
        for name, table in tables.items()
    }


def _design(data: LengthData, curve: Formula) -> Floats:
    """The curve's columns at every length. Knots come from the rows with a catch."""
    name = data.settings.column
    sample = Sample(pd.DataFrame({name: data.lengths[data.at]}), data.rows.new)
    columns = marginal_rows(Design(sample, curve.fixed), {name: data.lengths})
    return columns[:, find_aliasing(columns[data.at].T @ columns[data.at]).kept]


def _analyse(data: LengthData) -> dict[str, pd.DataFrame]:
    fits, rows = [], []
    for curve in data.curves:
        design = _design(data, curve)
        for family in data.settings.family:
            fit = fit_shares(data.rows, data.at, design, binomial=family == "binomial")
            fits.append((design, fit, family))
            rows.append(
                {"family": family, "curve": str(curve), **_summary(fit, family, len(data.at))}
            )
    models = ranked(pd.DataFrame(rows).assign(species=data.species), ["species"])
    if not models["best"].any():
        empty = pd.DataFrame({"length": data.lengths, "status": "not_converged"})
        return {"by_length": empty, "length_models": models}
    return {**_curve_tables(data, *fits[int(models["best"].idxmax())]), "length_models": models}


def _summary(fit: ShareFit, family: str, n: int) -> dict[str, object]:
    k = fit.beta.shape[1] + (family != "binomial")
    loglik = float(fit.loglik[0]) if fit.converged[0] else np.nan
    score = float(aicc(loglik, k, n))
    status = (
        "not_converged" if np.isnan(loglik) else "too_few_stations" if np.isnan(score) else "ok"
    )
    phi = np.nan if family == "binomial" else fit.phi[0, 0]
    return {"k": k, "n": n, "phi": phi, "loglik": loglik, "aicc": score, "status": status}


def _curve_tables(
    data: LengthData, design: Floats, fit: ShareFit, family: str
) -> dict[str, pd.DataFrame]:
    size, rows = len(data.lengths), data.rows
    log_rho = np.clip(design @ fit.beta[0], -50, 50)
    draws, times = _resamples(data, design, family)
    if len(draws):
        table = _from_resamples(log_rho, draws, data.z)
    else:
        se = np.sqrt(np.einsum("ij,jk,ik->i", design, fit.covariance[0], design))
        spread = np.minimum(data.z * se, 50)
        table = _limits(log_rho, se, log_rho - spread, log_rho + spread)
    beyond = (np.arange(size) < data.at.min()) | (np.arange(size) > data.at.max())
    table["status"] = table["status"].mask(beyond & (table["status"] == "ok"), "extrapolated")
    counts = {name: sum_by(data.at, getattr(rows, name), size) for name in ("old", "new")}
    raised = rows.new * np.exp(0.0 if rows.offset is None else -rows.offset)
    observed = ratio(sum_by(data.at, raised, size), counts["old"])
    tables = {
        "by_length": table.assign(
            length=data.lengths, old_count=counts["old"], new_count=counts["new"], observed=observed
        )
    }
    if data.weight:
        tables["length_biomass"] = _biomass(data, data.weight, log_rho, draws, times)
    return tables


def _resamples(data: LengthData, design: Floats, family: str) -> tuple[Floats, Floats]:
    """log rho at each length, and how often each row was drawn, for the refits that converged."""
    rows, total = data.rows, data.settings.replicates
    station = np.unique(rows.station, return_inverse=True)[1]
    n, step = station.max() + 1, max(_ROWS_AT_ONCE // len(station), 1)
    drawn = np.random.default_rng(data.settings.seed).multinomial(n, np.full(n, 1 / n), total)
    curves, kept = [np.zeros((0, len(design)))], [np.zeros((0, n))]
    for start in range(0, total, step):
        times = drawn[start : start + step]
        replicate, row = np.nonzero(times[:, station])
        own = rows.take(row)
        batch = Rows(
            len(times),
            replicate,
            own.station,
            own.old,
            own.new,
            own.offset,
            1.0 * times[replicate, station[row]],
        )
        fit = fit_shares(batch, data.at[row], design, binomial=family == "binomial")
        curves.append(np.clip(fit.beta[fit.converged] @ design.T, -50, 50))
        kept.append(times[fit.converged])
    if (failed := total - sum(map(len, kept))) > 0.02 * total:
        warn(
            f"{data.species}{'' if data.group == ALL else f', {data.group}'}: {failed} of {total} "
            "resampled length curves did not converge, so the limits may be too narrow. Try "
            "simpler `curves`."
        )
    return np.vstack(curves), np.vstack(kept)


def _from_resamples(log_rho: Floats, draws: Floats, z: float) -> pd.DataFrame:
    lower, upper = np.quantile(draws, special.ndtr([-z, z]), axis=0)
    return _limits(log_rho, pd.DataFrame(draws).std().to_numpy(), lower, upper)


def _limits(log_rho: Floats, se_log: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
    rho = np.exp(log_rho)
    shown = without_extremes(Estimate(rho, rho * se_log, np.full(len(rho), "ok", dtype=object)))
    lower, upper = (np.where(np.isnan(shown.rho), np.nan, np.exp(own)) for own in (lower, upper))
    return pd.DataFrame(
        {"rho": shown.rho, "se": shown.se, "lower": lower, "upper": upper, "status": shown.status}
    )


def _biomass(
    data: LengthData, weight: LengthWeight, log_rho: Floats, draws: Floats, times: Floats
) -> pd.DataFrame:
    """The curve's mean over the old vessel's catch, weighted by the biomass at each length."""
    station = np.unique(data.rows.station, return_inverse=True)[1]
    biomass = np.zeros((station.max() + 1, len(data.lengths)))
    biomass[station, data.at] = data.old_rate * weight.a * data.lengths[data.at] ** weight.b

    def log_factor(curve: Floats, at_length: Floats) -> Floats:
        return np.log(ratio((np.exp(curve) * at_length).sum(axis=1), at_length.sum(axis=1)))

    estimate = log_factor(log_rho[None], biomass.sum(axis=0)[None])
    resampled = log_factor(draws, times @ biomass)
    resampled = resampled[np.isfinite(resampled), None]
    return _from_resamples(
        estimate, resampled if len(resampled) else np.full((1, 1), np.nan), data.z
    )
