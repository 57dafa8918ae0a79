"""The tables that describe a fitted index model."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from fishidx.index.estimate import IndexFit
from fishidx.index.parts.fitting import PartFit
from fishidx.models.fit import Fit
from fishidx.models.inference import coefficient_table, type3_table


def model_tables(fitted: IndexFit) -> dict[str, pd.DataFrame]:
    tables = {
        "coefficients": _by_part(fitted, _coefficients),
        "type3": _by_part(fitted, lambda part, fit: type3_table(fit)),
        "fit": pd.DataFrame([_fit_row(part) for part in fitted.parts.values()]),
    }
    if any(part.fit and part.fit.formula.random for part in fitted.parts.values()):
        tables["variance_components"] = _by_part(fitted, _variance_components)
        tables["random_effects"] = _by_part(fitted, _random_effects)
    if test := fitted.correlation:
        row = {"n": test.n, "r": test.r, "t": test.t, "df": max(test.n - 2, 0), "p": test.p}
        status = "not_estimable" if np.isnan(test.r) else "ok"
        tables["correlation"] = pd.DataFrame(
            [row | test.by_fisher_z() | {"variance": fitted.variance_rule, "status": status}]
        )
    return tables


def _by_part(fitted: IndexFit, table: Callable[[PartFit, Fit], pd.DataFrame]) -> pd.DataFrame:
    tables = {name: table(part, part.fit) for name, part in fitted.parts.items() if part.fit}
    filled = {name: own for name, own in tables.items() if len(own)}
    if not filled:
        return pd.DataFrame(columns=["part", "term"])
    stacked = pd.concat(filled.values(), ignore_index=True)
    stacked.insert(0, "part", [name for name, own in filled.items() for _ in range(len(own))])
    return stacked


def _coefficients(part: PartFit, fit: Fit) -> pd.DataFrame:
    aside = [{"term": x.column, "level": x.level, "status": "set_aside"} for x in part.limits]
    table = coefficient_table(fit)
    return pd.concat([table, pd.DataFrame(aside)], ignore_index=True) if aside else table


def _fit_row(part: PartFit) -> dict[str, object]:
    row: dict[str, object] = {"part": part.name, "family": part.family.name}
    fit = part.fit
    if fit is None:
        return row | {"formula": str(part.asked), "n": 0, "status": "no_contrast"}
    estimates, shape = fit.estimates, fit.family.parameters
    return row | {
        "formula": str(fit.formula),
        "method": estimates.method,
        "n": len(fit.sample),
        "rank": fit.rank,
        "df_residual": fit.df_residual,
        "deviance": fit.deviance,
        "pearson": fit.pearson,
        "dispersion": shape.get("dispersion", estimates.dispersion),
        "size": shape.get("size", np.nan),
        "power": shape.get("power", np.nan),
        "k": fit.n_parameters,
        "loglik": estimates.loglik,
        "aic": fit.aic,
        "iterations": estimates.iterations,
        "converged": True,  # a fit that is not raises an error
        "status": "shape_at_limit" if estimates.shape_at_bound else "ok",
    }


def _variance_components(part: PartFit, fit: Fit) -> pd.DataFrame:
    rows = [(e.term.name, e.sd, len(e.effects)) for e in fit.estimates.random]
    if rows and fit.family.name == "normal":
        rows.append(("residual", fit.estimates.dispersion**0.5, len(fit.sample)))
    table = pd.DataFrame(rows, columns=["term", "sd", "n_levels"])
    table.insert(2, "variance", table["sd"] ** 2)
    return table.assign(status=np.where(table["sd"] > 0, "ok", "zero_variance"))


def _random_effects(part: PartFit, fit: Fit) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                "term": own.term.name,
                "level": fit.sample.group_labels(own.term),
                "n": np.bincount(fit.sample.groups(own.term).codes),
                "estimate": own.effects + 0.0,  # no minus sign on a zero
                "se": own.se,
            }
        )
        for own in fit.estimates.random
    ]
    return pd.concat(tables) if tables else pd.DataFrame()
