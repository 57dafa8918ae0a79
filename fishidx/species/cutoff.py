"""Where to cut a fitted probability."""

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask, sum_by

_MOST_ROWS = 500


def error_curve(probability: Floats, hit: Mask) -> pd.DataFrame:
    """What each distinct fitted value would keep, as a cut-off."""
    cutoffs, codes = np.unique(probability, return_inverse=True)
    kept, hits = (
        np.cumsum(sum_by(codes, weights, len(cutoffs))[::-1])[::-1].astype(int)
        for weights in (None, hit)
    )
    curve = pd.DataFrame(
        {
            "cutoff": cutoffs,
            "n_kept": kept,
            "kept_zero": kept - hits,
            "dropped_positive": hit.sum() - hits,
        }
    )
    return curve.assign(misclassified=curve["kept_zero"] + curve["dropped_positive"])


def choose_cutoff(curve: pd.DataFrame, rule: str | float, positives: int) -> float:
    """On a tie, the lower one."""
    if not isinstance(rule, str):
        return rule
    miss = (curve["n_kept"] - positives).abs() if rule == "balance" else curve["misclassified"]
    return float(curve["cutoff"][miss.idxmin()])


def area_under_curve(curve: pd.DataFrame) -> float:
    """The chance that a positive trip has a higher probability than a zero one; ties count half."""
    zeros = np.append(curve["kept_zero"], 0)
    hits = np.append(curve["n_kept"] - curve["kept_zero"], 0)
    return float(-np.trapezoid(hits / hits[0], zeros / zeros[0]))


def thinned(curve: pd.DataFrame, cutoff: float) -> pd.DataFrame:
    """Enough of the curve to draw it, with the chosen cut-off's row marked."""
    chosen = int(np.searchsorted(curve["cutoff"], cutoff))
    curve = curve.assign(chosen=curve.index == chosen)
    if len(curve) <= _MOST_ROWS:
        return curve
    rows = np.searchsorted(curve["cutoff"], np.linspace(0, 1, _MOST_ROWS))
    return curve.iloc[np.unique(np.minimum([*rows, chosen], len(curve) - 1))]
