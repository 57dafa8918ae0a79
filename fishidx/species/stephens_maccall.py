"""Trips by the probability of the target, given the other species (Stephens and MacCall 2004)."""

import numpy as np
import pandas as pd
from scipy import sparse

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError, ModelError
from fishidx.base.messages import warn
from fishidx.base.text import listing
from fishidx.models.families.binomial import Logit
from fishidx.models.fitting.irls import Glm
from fishidx.models.matrices.aliasing import find_aliasing
from fishidx.models.matrices.blocks import BlockMatrix, Stack
from fishidx.models.solvers.positive import invert_positive
from fishidx.spec.settings.species import SelectSpecies
from fishidx.species.occurrences import Occurrences, TripSelection, two_by_two

_MEANINGS = {
    "never_with_target": "never occur with the target, so their trips have probability 0",
    "always_with_target": "always occur with the target, so their trips have probability 1",
    "separated": "together predict the target perfectly on some trips, and have no coefficient",
    "aliased": "occur on the same trips as others, and have no coefficient of their own",
}
_MOST_ROWS = 500


def by_stephens_maccall(occurrences: Occurrences, settings: SelectSpecies) -> TripSelection:
    table, hit = occurrences.counts(), occurrences.hit
    common = (table["trips"] / len(hit) >= settings.min_share) & (table["trips"] > 0)
    used = np.flatnonzero(common & (table.index != occurrences.target))
    if not used.size or hit.all():
        raise DataError(
            "Stephens-MacCall needs trips without the target, and other species on at least "
            f"{settings.min_share:g} of the trips. Lower `min_share`, or do without the selection."
        )
    probability, intercept, terms = _regress(occurrences.present[:, used], hit)
    table = table.join(terms.set_axis(used)).fillna({"status": "too_few_trips"})
    table.insert(5, "selected", table.index.isin(used))
    for status, meaning in _MEANINGS.items():
        if names := table.loc[table["status"] == status, "species"].tolist():
            warn(f"These species {meaning}: {listing(names, 30)}.")
    curve = _error_curve(probability, hit)
    cutoff = _choose_cutoff(curve, settings.cutoff, int(hit.sum()))
    kept = (probability >= cutoff) | (hit & settings.keep_positive)
    summary = pd.DataFrame([two_by_two(kept, hit)])
    summary = summary.assign(cutoff=cutoff, auc=_area_under_curve(curve), intercept=intercept)
    table = table[(table["trips"] > 0) & (table.index != occurrences.target)]
    tables = {
        "species": table.sort_values("coefficient", ascending=False, kind="stable"),
        "classification": summary,
        "cutoffs": _thinned(curve, cutoff),
    }
    return TripSelection(kept, tables, probability)


def _without_separation(present: sparse.csc_array, hit: Mask) -> tuple[Mask, np.ndarray]:
    """The trips left once those of each separating species are dropped, and each one's status."""
    left, status = np.ones(len(hit), dtype=bool), np.full(present.shape[1], "ok", dtype=object)
    while True:
        trips, hits = present.T @ (1.0 * left), present.T @ (1.0 * (left & hit))
        never, always = (trips > 0) & (hits == 0), (trips > 0) & (hits == trips)
        if not (never | always).any():
            return left, status
        status[never], status[always] = "never_with_target", "always_with_target"
        left &= present @ (1.0 * (never | always)) == 0


def _regress(present: sparse.csc_array, hit: Mask) -> tuple[Floats, float, pd.DataFrame]:
    """Each trip's probability, the intercept, and each species' coefficient."""
    left, status = _without_separation(present, hit)
    probability, estimates = 1.0 * hit, np.full((present.shape[1] + 1, 2), np.nan)
    if left.any():
        n = int(left.sum())
        design = sparse.hstack([np.ones((n, 1)), present.tocsr()[left]], format="csr")
        whole = BlockMatrix.of(sparse.csr_array(design))
        aliasing = find_aliasing(whole.gram(np.ones(n)))
        probability[left], estimates[aliasing.kept] = _fit(whole.keep(aliasing.kept), hit[left])
        is_aliased = np.isin(np.arange(1, len(estimates)), aliasing.dropped)
        no_estimate = (status == "ok") & np.isnan(estimates[1:, 0])
        status[no_estimate] = np.where(is_aliased[no_estimate], "aliased", "separated")
    terms = pd.DataFrame(estimates[1:], columns=["coefficient", "se"]).assign(status=status)
    # Rounded, so that trips with the same species tie however their sums were ordered.
    return np.round(probability, 12), float(estimates[0, 0]), terms


def _fit(matrix: BlockMatrix, hit: Mask) -> tuple[Floats, Floats]:
    glm = Glm(Stack([matrix]), Logit(), 1.0 * hit, np.ones(len(hit)), [0.0])
    try:
        solution = glm.solve()
        eta = glm.eta(solution.beta)
        information = matrix.gram(glm.family.information(glm.y, eta))
        if solution.diverging is not None:
            information += 1e-12 * np.diag(np.diag(information) + 1)
        estimates = np.column_stack([solution.beta, np.sqrt(np.diag(invert_positive(information)))])
    except ModelError as error:
        raise ModelError(
            f"The Stephens-MacCall regression failed: {error}. Raise `min_share`."
        ) from error
    probability = glm.family.mean(eta)
    if solution.diverging is not None and solution.separated is not None:
        estimates[solution.diverging] = np.nan
        probability = np.where(solution.separated, hit, probability)
    return probability, estimates


def _error_curve(probability: Floats, hit: Mask) -> pd.DataFrame:
    """What each distinct fitted value would keep, as a cut-off."""
    cutoffs, codes = np.unique(probability, return_inverse=True)
    kept = np.bincount(codes)[::-1].cumsum()[::-1]
    hits = np.bincount(codes[hit], minlength=len(cutoffs))[::-1].cumsum()[::-1]
    curve = pd.DataFrame({"cutoff": cutoffs, "n_kept": kept, "kept_zero": kept - hits})
    curve["dropped_positive"] = hit.sum() - hits
    return curve.assign(misclassified=curve["kept_zero"] + curve["dropped_positive"])


def _choose_cutoff(curve: pd.DataFrame, rule: str | float, positives: int) -> float:
    """On a tie, the lower one."""
    if not isinstance(rule, str):
        return rule
    miss = (curve["n_kept"] - positives).abs() if rule == "balance" else curve["misclassified"]
    return float(curve["cutoff"][miss.idxmin()])


def _area_under_curve(curve: pd.DataFrame) -> float:
    """The probability that a positive trip is ranked above a zero one. Ties count half."""
    zeros = np.append(curve["kept_zero"], 0)
    hits = np.append(curve["n_kept"] - curve["kept_zero"], 0)
    return float(-np.trapezoid(hits / hits[0], zeros / zeros[0]))


def _thinned(curve: pd.DataFrame, cutoff: float) -> pd.DataFrame:
    """Enough of the curve to draw it, with the chosen cut-off's row marked."""
    chosen = int(np.searchsorted(curve["cutoff"], cutoff))
    curve = curve.assign(chosen=curve.index == chosen)
    if len(curve) <= _MOST_ROWS:
        return curve
    rows = np.searchsorted(curve["cutoff"], np.linspace(0, 1, _MOST_ROWS))
    return curve.iloc[np.unique(np.minimum([*rows, chosen], len(curve) - 1))]
