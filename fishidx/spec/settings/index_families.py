"""The families that an index may have, by their names in the spec."""

from typing import Annotated, Literal, NamedTuple, TypeAlias

from pydantic import Field

from fishidx.models.families import counts
from fishidx.models.families.binomial import Cloglog, Logit
from fishidx.models.families.continuous import Gamma, Normal
from fishidx.models.families.family import Family
from fishidx.models.families.tweedie import Tweedie


class IndexFamily(NamedTuple):
    delta: bool  # whether a model of catch > 0 goes with it
    of_catch: Family
    poisson_link: bool = False  # the parts are then groups of fish and their weight

    @property
    def distribution(self) -> str:
        return self.of_catch.name

    @property
    def counts(self) -> bool:
        return self.of_catch.is_count


FAMILIES = {
    "delta-lognormal": IndexFamily(True, Normal()),
    "delta-gamma": IndexFamily(True, Gamma()),
    "delta-poisson": IndexFamily(True, counts.Poisson()),
    "delta-truncated-poisson": IndexFamily(True, counts.TruncatedPoisson()),
    "delta-truncated-negative-binomial": IndexFamily(True, counts.TruncatedNegativeBinomial()),
    "poisson-link-gamma": IndexFamily(True, Gamma(), poisson_link=True),
    "lognormal": IndexFamily(False, Normal()),
    "gamma": IndexFamily(False, Gamma()),
    "poisson": IndexFamily(False, counts.Poisson()),
    "negative-binomial": IndexFamily(False, counts.NegativeBinomial()),
    "tweedie": IndexFamily(False, Tweedie()),
}
OF_SUMS = ("tweedie", "negative-binomial", "gamma", "poisson")  # a sum of sets is one of these too
LINKS: dict[str, Family] = {"logit": Logit(), "cloglog": Cloglog()}
STRATIFIED_MEAN = "stratified-mean"
ModelFamily: TypeAlias = Literal[tuple(FAMILIES)]  # type: ignore[valid-type]
AnyFamily: TypeAlias = Literal[(*FAMILIES, STRATIFIED_MEAN)]  # type: ignore[valid-type]
TweediePower = Annotated[float, Field(ge=1.01, le=1.99)]
