"""The distributions that the engine can fit. A new one is a class and a line here."""

from fishidx.models.families.base import Family
from fishidx.models.families.binomial import Cloglog, Logit
from fishidx.models.families.continuous import Gamma, Normal
from fishidx.models.families.counts import (
    NegativeBinomial,
    Poisson,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from fishidx.models.families.tweedie import Tweedie

DISTRIBUTIONS: dict[str, Family] = {
    "logit": Logit(),
    "cloglog": Cloglog(),
    "normal": Normal(),
    "gamma": Gamma(),
    "poisson": Poisson(),
    "negative-binomial": NegativeBinomial(),
    "truncated-poisson": TruncatedPoisson(),
    "truncated-negative-binomial": TruncatedNegativeBinomial(),
    "tweedie": Tweedie(),
}
