"""The formulas of `length.curves`, checked against the lengths."""

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import SpecError
from fishidx.base.labels import label_of
from fishidx.base.text import listing, name_key
from fishidx.models.formula import Formula, parse_formula
from fishidx.models.matrices.bases import covariate_values
from fishidx.models.variables import columns_of, variables_of
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, Length

_CURVES = ("1", "`{}`", "ns(`{}`, 2)", "ns(`{}`, 3)", "ns(`{}`, 4)")
_SMOOTH = "s(`{}`)"


def read_curves(settings: Length, lengths: Floats) -> list[Formula]:
    has_stations = any(LENGTH_FAMILIES[name].stations for name in settings.family)
    usual = [curve.format(settings.column) for curve in (*_CURVES, *[_SMOOTH] * has_stations)]
    return [_curve(text, settings.column, lengths) for text in settings.curves or usual]


def _curve(text: str, column: str, lengths: Floats) -> Formula:
    curve = parse_formula(text)
    if curve.random:
        raise SpecError(
            f"the curve `{text}` has a random term. For an effect of the station, leave it out and "
            "write `family: glmm` or `family: random-curves`."
        )
    others = [name for name in columns_of(curve.terms) if name_key(name) != name_key(column)]
    if others or any(variable.basis == "factor" for variable in variables_of(curve.fixed)):
        raise SpecError(
            f"the curve `{text}` must be a function of `{column}` alone, such as ns({column}, 3)."
        )
    if curve.smooths and (len(curve.fixed) > 1 or len(variables_of(curve.fixed)[0].covariates) > 1):
        raise SpecError(
            f"the curve `{text}` has more than a smooth of the length. Write s({column}) alone: it "
            "holds the straight line too."
        )
    curve = curve.renamed(lambda _: str(column))
    for node in (node for variable in variables_of(curve.fixed) for node in variable.covariates):
        if (bad := ~np.isfinite(covariate_values(node, {column: lengths}))).any():
            raise SpecError(
                f"the curve `{text}` has no value where `{column}` is "
                f"{listing(map(label_of, np.sort(lengths[bad]).tolist()), 3)}. Correct the "
                "lengths, or choose another curve."
            )
    return curve
