"""The tables of one species and group: curves ranked by AICc, and the best with its intervals."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.calibration.experiment import aicc
from fishidx.calibration.lengths.curves import CurveFit, LengthCurve, LengthData, fit_curve
from fishidx.calibration.pairs import FactorEstimate, catch_status
from fishidx.calibration.suite import ranked
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, LengthWeight

_FEWEST_STATIONS = 3
_MEASURES = ["edf", "station_sd", "station_shape_sd"]
_BY_LENGTH = ["length", "rho", "se", "lower", "upper", "old_count", "new_count", "observed"]


def length_tables(data: LengthData) -> dict[str, pd.DataFrame]:
    status = str(catch_status(data.rows.old.any(), data.rows.new.any()))
    if status == "ok" and data.station.max() + 1 < _FEWEST_STATIONS:
        status = "too_few_stations"
    tables = {"by_length": pd.DataFrame({"length": data.lengths, "status": status})}
    if status == "ok":
        tables = _analyse(data)
    elif not len(data.lengths):
        tables = {"by_length": pd.DataFrame({"length": [np.nan], "status": "no_lengths"})}
    tables["by_length"] = tables["by_length"].reindex(columns=[*_BY_LENGTH, "status"])
    for table in tables.values():
        table.insert(0, "species", data.species)
        table.insert(1, "group", data.group)
    return tables


def _analyse(data: LengthData) -> dict[str, pd.DataFrame]:
    fits, rows = [], []
    for formula in data.curves:
        basis = data.basis(formula)
        for name in data.settings.family:
            fit = fit_curve(data, basis, LENGTH_FAMILIES[name])
            fits.append(fit)
            rows.append({"family": name, "curve": str(formula), **_summary(fit, len(data.at))})
    models = ranked(pd.DataFrame(rows).assign(species=data.species), ["species"])
    models = models.drop(columns="species")
    models[_MEASURES] = [[float(getattr(fit, name)) for name in _MEASURES] for fit in fits]
    if not models["best"].any():
        statuses = models["status"].unique()
        status = statuses[0] if len(statuses) == 1 else "not_converged"
        empty = pd.DataFrame({"length": data.lengths, "status": status})
        return {"by_length": empty, "length_models": models}
    curve = fits[int(models["best"].idxmax())].curve
    assert curve is not None
    return {**_curve_tables(data, curve), "length_models": models}


def _summary(fit: CurveFit, n: int) -> dict[str, object]:
    score = float(aicc(fit.loglik, np.asarray(fit.k), n))
    status = "too_few_stations" if fit.status == "ok" and np.isnan(score) else fit.status
    row = {"k": fit.k, "n": n, "phi": fit.phi, "loglik": fit.loglik, "aicc": score}
    return {**row, "status": status}


def _curve_tables(data: LengthData, curve: LengthCurve) -> dict[str, pd.DataFrame]:
    size, rows = len(data.lengths), data.rows
    log_rho, root = np.clip(curve.log_rho, -50, 50), curve.covariance_root
    draws, times = _resamples(data, curve)
    if len(draws):
        table = _from_resamples(log_rho, draws, data.z)
        root = ratio((draws - draws.mean(axis=0)).T, np.sqrt(len(draws) - 1))
    else:
        se = np.linalg.norm(root, axis=1)
        half_width = np.minimum(data.z * se, 50)
        table = _interval_table(log_rho, se, log_rho - half_width, log_rho + half_width)
    beyond = (np.arange(size) < data.at.min()) | (np.arange(size) > data.at.max())
    table["status"] = table["status"].mask(beyond & (table["status"] == "ok"), "extrapolated")
    table["length"] = data.lengths
    table["old_count"] = sum_by(data.at, rows.old, size)
    table["new_count"] = sum_by(data.at, rows.new, size)
    raised = rows.new * np.exp(0.0 if rows.offset is None else -rows.offset)
    table["observed"] = ratio(sum_by(data.at, raised, size), table["old_count"])
    tables = {"by_length": table}
    if (usable := ((table["status"] == "ok") & (table["se"] > 0)).to_numpy()).any():
        tables["length_errors"] = _components(data.lengths[usable], root[usable])
    if curve.station_effects is not None:
        of_stations = {"station": data.station_names[rows.station], "length": data.lengths[data.at]}
        rho = np.exp(log_rho[data.at] + curve.station_effects)
        tables["length_stations"] = pd.DataFrame(of_stations).assign(rho=rho)
    if data.weight:
        tables["length_biomass"] = _biomass(data, data.weight, log_rho, draws, times)
    return tables


def _components(lengths: Floats, root: Floats) -> pd.DataFrame:
    """The covariance of log rho between lengths, as a few independent components."""
    se = np.linalg.norm(root, axis=1, keepdims=True)
    shapes, sizes, _ = np.linalg.svd(root / se, full_matrices=False)
    components = (se * shapes * sizes)[:, sizes > 1e-3 * sizes[0]]
    components *= np.where(components[0] < 0, -1, 1)
    keys = [range(1, components.shape[1] + 1), lengths]
    table = pd.MultiIndex.from_product(keys, names=["component", "length"]).to_frame(index=False)
    return table.assign(error=components.T.ravel())


def _resamples(data: LengthData, curve: LengthCurve) -> tuple[Floats, Floats]:
    """log rho at each length, and how often each station was drawn, where the refit converged."""
    n, total = data.station.max() + 1, data.settings.replicates
    drawn = np.random.default_rng(data.settings.seed).multinomial(n, np.full(n, 1 / n), total)
    curves = curve.refit(drawn) if total else np.zeros((0, len(data.lengths)))
    converged = ~np.isnan(curves).any(axis=1)
    if (failed := total - converged.sum()) > 0.02 * total:
        warn(
            f"{data.name}: {failed} of {total} resampled length curves did not converge, so the "
            "confidence intervals may be too narrow. Try simpler `curves`."
        )
    return np.clip(curves[converged], -50, 50), drawn[converged]


def _from_resamples(log_rho: Floats, draws: Floats, z: float) -> pd.DataFrame:
    lower, upper = np.quantile(draws, special.ndtr([-z, z]), axis=0)
    return _interval_table(log_rho, pd.DataFrame(draws).std().to_numpy(), lower, upper)


def _interval_table(log_rho: Floats, se_log: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
    rho, status = np.exp(log_rho), np.full(len(log_rho), "ok", dtype=object)
    shown = FactorEstimate(rho, rho * se_log, status).without_extremes()
    lower, upper = np.where(np.isnan(shown.rho), np.nan, np.exp([lower, upper]))
    table = pd.DataFrame({"rho": shown.rho, "se": shown.se, "lower": lower, "upper": upper})
    return table.assign(status=shown.status)


def _biomass(
    data: LengthData, weight: LengthWeight, log_rho: Floats, draws: Floats, times: Floats
) -> pd.DataFrame:
    """The curve's mean over the old vessel's catch, weighted by the biomass at each length."""
    biomass = np.zeros((data.station.max() + 1, len(data.lengths)))
    biomass[data.station, data.at] = data.old_rate * weight.a * data.lengths[data.at] ** weight.b

    def log_factor(curve: Floats, at_length: Floats) -> Floats:
        return np.log(ratio((np.exp(curve) * at_length).sum(axis=1), at_length.sum(axis=1)))

    estimate = log_factor(log_rho[None], biomass.sum(axis=0)[None])
    resampled = log_factor(draws, times @ biomass)
    resampled = resampled[np.isfinite(resampled), None]
    if not len(resampled):
        resampled = np.full((1, 1), np.nan)
    return _from_resamples(estimate, resampled, data.z)
