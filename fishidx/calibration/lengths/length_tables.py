"""The tables of one species and group: curves ranked by AICc, and the best with its errors."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, ratio, sum_by
from fishidx.base.messages import warn
from fishidx.calibration.experiment import aicc, without_extremes
from fishidx.calibration.lengths.curves import Columns, Curve, CurveFit, LengthData, fit_plain
from fishidx.calibration.lengths.mixed_curves import fit_mixed
from fishidx.calibration.pairs import Estimate, catch_status
from fishidx.calibration.suite import ranked
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, LengthFamily, LengthWeight

_FEWEST_STATIONS = 3
_MEASURES = ["edf", "station_sd", "station_shape_sd"]


def length_tables(data: LengthData) -> dict[str, pd.DataFrame]:
    status = str(catch_status(data.rows.old.any(), data.rows.new.any()))
    if status == "ok" and data.station.max() + 1 < _FEWEST_STATIONS:
        status = "too_few_stations"
    tables = {"by_length": pd.DataFrame({"length": data.lengths, "status": status})}
    if status == "ok":
        tables = _analyse(data)
    elif not len(data.lengths):
        tables = {"by_length": pd.DataFrame({"length": [np.nan], "status": "no_lengths"})}
    labels = {"species": data.species, "group": data.group}
    return {
        name: table.assign(**labels)[list(dict.fromkeys([*labels, *table]))]
        for name, table in tables.items()
    }


def _fit(data: LengthData, columns: Columns | None, family: LengthFamily) -> CurveFit:
    if columns is None:
        return CurveFit("too_few_lengths")
    if family.stations or columns.bends.size:
        return fit_mixed(data, columns, family)
    return fit_plain(data, columns.fixed, family.binomial)


def _analyse(data: LengthData) -> dict[str, pd.DataFrame]:
    fits, rows = [], []
    for formula in data.curves:
        columns = data.columns(formula)
        for name in data.settings.family:
            fits.append(_fit(data, columns, LENGTH_FAMILIES[name]))
            rows.append({"family": name, "curve": str(formula), **_summary(fits[-1], len(data.at))})
    models = ranked(pd.DataFrame(rows).assign(species=data.species), ["species"])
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


def _curve_tables(data: LengthData, curve: Curve) -> dict[str, pd.DataFrame]:
    size, rows = len(data.lengths), data.rows
    log_rho, errors = np.clip(curve.log_rho, -50, 50), curve.errors
    draws, times = _resamples(data, curve)
    if len(draws):
        table = _from_resamples(log_rho, draws, data.z)
        errors = ratio((draws - draws.mean(axis=0)).T, np.sqrt(len(draws) - 1))
    else:
        se = np.linalg.norm(errors, axis=1)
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
    if (usable := ((table["status"] == "ok") & (table["se"] > 0)).to_numpy()).any():
        tables["length_errors"] = _components(data.lengths[usable], errors[usable])
    if curve.station_effects is not None:
        of_stations = {"station": data.station_names[rows.station], "length": data.lengths[data.at]}
        rho = np.exp(log_rho[data.at] + curve.station_effects)
        tables["length_stations"] = pd.DataFrame(of_stations).assign(rho=rho)
    if data.weight:
        tables["length_biomass"] = _biomass(data, data.weight, log_rho, draws, times)
    return tables


def _components(lengths: Floats, errors: Floats) -> pd.DataFrame:
    """The covariance of log rho between lengths, as a few independent ways for the curve to err."""
    se = np.linalg.norm(errors, axis=1, keepdims=True)
    shapes, sizes, _ = np.linalg.svd(errors / se, full_matrices=False)
    components = (se * shapes * sizes)[:, sizes > 1e-3 * sizes[0]]
    components *= np.where(components[0] < 0, -1, 1)
    keys = [range(1, components.shape[1] + 1), lengths]
    table = pd.MultiIndex.from_product(keys, names=["component", "length"]).to_frame(index=False)
    return table.assign(error=components.T.ravel())


def _resamples(data: LengthData, curve: Curve) -> tuple[Floats, Floats]:
    """log rho at each length, and how often each station was drawn, where the refit converged."""
    n, total = data.station.max() + 1, data.settings.replicates
    drawn = np.random.default_rng(data.settings.seed).multinomial(n, np.full(n, 1 / n), total)
    curves = curve.refit(drawn) if total else np.zeros((0, len(data.lengths)))
    converged = ~np.isnan(curves).any(axis=1)
    if (failed := total - converged.sum()) > 0.02 * total:
        warn(
            f"{data.name}: {failed} of {total} resampled length curves did not converge, so the "
            "limits may be too narrow. Try simpler `curves`."
        )
    return np.clip(curves[converged], -50, 50), drawn[converged]


def _from_resamples(log_rho: Floats, draws: Floats, z: float) -> pd.DataFrame:
    lower, upper = np.quantile(draws, special.ndtr([-z, z]), axis=0)
    return _limits(log_rho, pd.DataFrame(draws).std().to_numpy(), lower, upper)


def _limits(log_rho: Floats, se_log: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
    rho = np.exp(log_rho)
    shown = without_extremes(Estimate(rho, rho * se_log, np.full(len(rho), "ok", dtype=object)))
    lower, upper = (
        np.where(np.isnan(shown.rho), np.nan, np.exp(bound)) for bound in (lower, upper)
    )
    return pd.DataFrame(
        {"rho": shown.rho, "se": shown.se, "lower": lower, "upper": upper, "status": shown.status}
    )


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
    return _from_resamples(
        estimate, resampled if len(resampled) else np.full((1, 1), np.nan), data.z
    )
