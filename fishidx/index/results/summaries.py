"""The tables that describe a fitted index model."""

from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, ratio
from fishidx.index.estimate import IndexFit
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.index.results.ls_means import ls_means
from fishidx.models.fit import FittedPredictor
from fishidx.models.fitting.reml import Reml
from fishidx.models.inference import coefficient_table, type3_table
from fishidx.models.terms.random_effects import RandomEffects
from fishidx.models.variance_errors import VarianceErrors, pseudo_loglik


def model_tables(model: IndexModel, data: IndexData, fitted: IndexFit) -> dict[str, pd.DataFrame]:
    is_satterthwaite = model.settings.df == "satterthwaite"
    as_in_sas = model.method.pseudo or bool(model.repeated) or is_satterthwaite
    pieces = defaultdict[str, list](list, coefficients=[], type3=[])
    for name, part in fitted.parts.items():
        if (fit := part.predictor) is None:
            continue
        errors = VarianceErrors(fit, fit.fit.linear) if as_in_sas and fit.fit.linear else None
        for_df = errors if is_satterthwaite else None
        of_part = {
            "coefficients": _coefficients(part, fit, for_df),
            "type3": type3_table(fit, for_df),
        }
        if as_in_sas:
            of_part["ls_means"] = ls_means(part, data, model, for_df)
        if fit.random:
            of_part["variance_components"] = _variance_components(part, fit, errors)
            of_part["random_effects"] = _random_effects(fit)
        for table, rows in of_part.items():
            pieces[table].append((name, rows))
    tables = {table: _by_part(rows) for table, rows in pieces.items()}
    parts = fitted.parts.values()
    tables["fit"] = pd.DataFrame(
        [_fit_row(p) | (_as_in_sas(p) if as_in_sas else {}) for p in parts]
    )
    if test := fitted.correlation:
        row = {"n": test.n, "r": test.r, "t": test.t, "df": max(test.n - 2, 0), "p": test.p}
        status = "not_estimable" if np.isnan(test.r) else "ok"
        tables["correlation"] = pd.DataFrame(
            [row | test.by_fisher_z() | {"variance": fitted.variance_rule, "status": status}]
        )
    return tables


def _by_part(tables: list[tuple[str, pd.DataFrame]]) -> pd.DataFrame:
    filled = {name: table for name, table in tables if len(table)}
    if not filled:
        return pd.DataFrame(columns=["part", "term"])
    stacked = pd.concat(filled.values(), ignore_index=True)
    stacked.insert(0, "part", [name for name, values in filled.items() for _ in range(len(values))])
    return stacked


def _coefficients(
    part: PartFit, fit: FittedPredictor, satterthwaite: VarianceErrors | None
) -> pd.DataFrame:
    dropped = [{"term": x.column, "level": x.level, "status": "set_aside"} for x in part.dropped]
    table = coefficient_table(fit, satterthwaite)
    return pd.concat([table, pd.DataFrame(dropped)], ignore_index=True) if dropped else table


def _fit_row(part: PartFit) -> dict[str, object]:
    row: dict[str, object] = {"part": part.name, "family": part.family.name}
    predictor = part.predictor
    if predictor is None:
        return row | {"formula": str(part.asked), "n": 0, "status": "no_contrast"}
    fit, k = predictor.fit, predictor.n_parameters
    shapes = dict.fromkeys(("dispersion", "size", "power"), np.nan)
    loglik = np.nan if fit.is_pseudo else predictor.loglik  # so that no one ranks models by it
    shapes |= fit.shapes if predictor.has_shapes else {}
    return row | {
        "formula": str(predictor.formula),
        "method": fit.method_name,
        "n": len(predictor.sample),
        "rank": predictor.rank,
        "df_residual": predictor.df_residual,
        "deviance": predictor.deviance,
        "pearson": predictor.pearson,
        **shapes | {"dispersion": predictor.dispersion},
        "k": k,
        "loglik": loglik,
        "aic": 2 * k - 2 * loglik,
        "iterations": fit.iterations,
        "converged": True,  # a fit that is not raises an error
        "status": "shape_at_limit" if predictor.has_shapes and fit.shapes_at_bound else "ok",
    }


def _as_in_sas(part: PartFit) -> dict[str, object]:
    """What PROC MIXED and the GLIMMIX macro print besides."""
    if (predictor := part.predictor) is None:
        return {}
    row: dict[str, object] = {
        "scaled_deviance": predictor.deviance / predictor.dispersion,
        "scaled_pearson": predictor.pearson / predictor.dispersion,
    }
    if predictor.fit.method.pseudo or predictor.fit.linear:
        loglik, k = pseudo_loglik(predictor.fit)
        row |= {"pseudo_loglik": loglik, "pseudo_aic": 2 * k - 2 * loglik}
    return row


def _variance_components(
    part: PartFit, predictor: FittedPredictor, errors: VarianceErrors | None
) -> pd.DataFrame:
    rows = [
        {"term": None, "sd": 0, "variance": 0, "n_levels": term.n_levels} | row
        for term, fitted in predictor.random
        for row in term.summary(fitted.theta)
    ]
    if part.family.is_gaussian or (predictor.fit.is_pseudo and predictor.estimates_dispersion):
        sd = predictor.dispersion**0.5
        rows.append({"term": "residual", "sd": sd, "n_levels": len(part.used)})
    table = pd.DataFrame(rows)
    status = np.where(table["sd"] > 0, "ok", "zero_variance")
    table = table.assign(variance=table["sd"] ** 2, status=status)
    if errors is None:
        return table
    se = errors.standard_errors(_variances)[: len(table)]
    z = ratio(table["variance"], se := np.where(table["sd"] > 0, se, np.nan))
    return table.assign(variance_se=se, z=z, p=special.ndtr(-z))


def _variances(point: Reml) -> Floats:
    """Those of the random terms, in the order of their table, and then the residual one."""
    terms = point.prior.terms
    rows = (
        row
        for i, term in enumerate(terms.terms)
        if isinstance(term, RandomEffects)
        for row in term.summary(terms.theta(i, point.theta))
    )
    return np.array([*(row["sd"] ** 2 for row in rows), point.variance])


def _random_effects(predictor: FittedPredictor) -> pd.DataFrame:
    tables = []
    for term, fitted in predictor.effects:
        to_raw = term.to_raw_units
        counts = np.bincount(predictor.sample.groups(term.term.groups).codes)
        covariances = to_raw @ predictor.conditional_covariances(term, fitted.at) @ to_raw.T
        varies = to_raw @ term.level_sds(fitted.theta) != 0
        se = np.sqrt(np.einsum("gii->ig", covariances)) * varies[:, None]
        estimates = to_raw @ fitted.b.reshape(term.n_levels, -1).T + 0.0  # no minus sign on a zero
        columns = {"term": np.repeat(term.names, term.n_levels), "level": term.labels * len(se)}
        columns |= {"n": np.tile(counts, len(se)), "estimate": estimates.ravel(), "se": se.ravel()}
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables) if tables else pd.DataFrame()
