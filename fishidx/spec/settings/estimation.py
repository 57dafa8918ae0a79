"""What `estimation: pseudo-likelihood` and `repeated` cannot go with, and why."""

from typing import TYPE_CHECKING

from fishidx.base.text import name_key, ticked
from fishidx.models.families import FAMILIES

if TYPE_CHECKING:
    from fishidx.spec.settings.standardize import Standardize


def check_estimation(settings: "Standardize") -> None:
    if settings.estimation != "pseudo-likelihood":
        return
    if not FAMILIES[settings.family].has_pseudo_likelihood:
        able = [name for name, family in FAMILIES.items() if family.has_pseudo_likelihood]
        raise ValueError(
            f"`{settings.family}` has no pseudo-likelihood fit. That needs a plain log or logit "
            "link, and a variance that the mean gives up to one scale, so it cannot estimate a "
            f"shape or allow for truncation. Use one of {ticked(able)}, or remove `estimation`."
        )
    reasons = {
        "space": "fields and their bias correction need a full likelihood",
        "firth": "its penalty is of a full likelihood",
        "compare_families": "each fit has a pseudo-response of its own, so none can be ranked",
        "weights.sampling": "REML takes the weights for precisions, which they are not",
    }
    _refuse(settings, "`estimation: pseudo-likelihood`", reasons)


def check_repeated(settings: "Standardize") -> None:
    if not (column := settings.repeated):
        return
    family = FAMILIES[settings.family]
    if settings.estimation != "pseudo-likelihood" and (
        family.has_presence or not family.distribution.is_gaussian
    ):
        part = "presence part" if family.has_presence else f"`{settings.family}` family"
        raise ValueError(
            f"`repeated` gives the errors a covariance, and the {part} has no likelihood with one. "
            f"Set `estimation: pseudo-likelihood`, or write `(1 | {column})` in the formula."
        )
    reasons = {
        "space": "fields need a full likelihood, and predict every random term",
        "compare_families": "other families have no likelihood with it",
        "cross_validation": "it gives no probability to a single catch",
        "weights.sampling": "REML takes the weights for precisions, which they are not",
    }
    _refuse(settings, "`repeated`", reasons)
    if name_key(column) in map(name_key, settings.index.at):
        raise ValueError(
            f"`{column}` is `repeated`, and so is never predicted. Remove it from `at`."
        )
    if settings.index.resamples_vessels and name_key(settings.vessel or "") != name_key(column):
        raise ValueError(
            f"with `repeated`, the bootstrap resamples each `{column}` whole. Remove `resample`."
        )


def _refuse(settings: "Standardize", what: str, reasons: dict[str, str]) -> None:
    for key, reason in reasons.items():
        value: object = settings
        for name in key.split("."):
            value = getattr(value, name, None)
        if value:
            raise ValueError(f"`{key}` does not go with {what}: {reason}. Remove one of them.")
