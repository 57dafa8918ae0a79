"""Principal components of the fourth roots of the shares (Winker, Kerwath and Attwood 2013)."""

from dataclasses import dataclass

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.base.errors import DataError
from fishidx.base.text import plural
from fishidx.species.make_up import MakeUp

_NO_VARIANCE = 1e-10


@dataclass(frozen=True)
class Components:
    scores: Floats  # trips, as they were given, by components
    loadings: Floats  # species by components
    explained: Floats  # the share of the variance of every component, kept or not


def find_components(make_up: MakeUp, k: int) -> Components:
    """Centred and not scaled. From the covariance, so that the trips stay sparse."""
    roots = make_up.shares.power(0.25)
    mean = roots.mean(axis=0)
    covariance = (roots.T @ roots).toarray() / roots.shape[0] - np.outer(mean, mean)
    variances, vectors = np.linalg.eigh(covariance)
    variances = variances[variances > _NO_VARIANCE][::-1]
    if len(variances) < k:
        raise DataError(
            f"The make-up of the catches has {plural(len(variances), 'component')}, and the spec "
            f"asks for {k}. Lower `components`, or raise `catch_share`."
        )
    loadings = vectors[:, ::-1][:, :k]
    # A component's sign is arbitrary. Here it rises with the species that weighs most in it.
    loadings = loadings * np.sign(loadings[np.abs(loadings).round(9).argmax(axis=0), np.arange(k)])
    scores = roots @ loadings - mean @ loadings
    return Components(make_up.as_given(scores), loadings, variances / variances.sum())
