"""The `calibrate` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.spec.fields import Column, FormulaText, Label, Listed, Positive, Section, Seed
from fishidx.spec.settings.steps import Vessels

Estimator = Literal[
    "ratio", "binomial", "quasi-binomial", "negative-binomial", "beta-binomial", "glmm"
]
PAPER_ESTIMATORS: list[Estimator] = [
    "ratio",
    "binomial",
    "quasi-binomial",
    "negative-binomial",
    "beta-binomial",
]


class Pair(Section):
    """One column of a long table, or the two vessels' columns of a wide one."""

    shorthand = ("old", "new")
    old: Column
    new: Column


class Panel(Section):
    """The review panel's thresholds, in stations where both vessels caught the species."""

    min_both: int = Field(30, ge=1)
    caution_both: int = Field(50, ge=0)


class LengthWeight(Section):
    """weight = a length^b"""

    a: Positive
    b: Positive


class Length(Section):
    """Factors by length."""

    shorthand = ("column",)
    column: Column
    family: Listed[Literal["binomial", "beta-binomial"]] = ["binomial", "beta-binomial"]
    curves: Listed[FormulaText] = []
    """Formulas in the length. By default a constant, a line and splines with 2 to 4 df."""
    replicates: int = Field(500, ge=0, le=limits.REPLICATES)
    """Resamples of whole stations, for the limits."""
    seed: Seed = 1
    weight: LengthWeight | dict[str, LengthWeight] | None = None
    """A length-weight relationship, or one for each species, for a biomass factor."""


class Calibrate(Section):
    """Factors between two vessels from paired tows. rho is the new one's catch over the old's."""

    station: Listed[Column] = Field(min_length=1)
    species: Column | None = None
    vessel: Vessels | None = None
    """For a long table, with a row per tow and species."""
    count: Pair
    weight: Pair | None = None
    effort: Pair | None = None
    """Such as swept area. Without it, the factors include any difference in effort."""
    sampled: Pair | None = None
    """The fraction of each catch that was counted."""
    groups: Listed[Column] = Field([], max_length=2)
    """One or two nested groupings of the stations. The last gives the seasons."""
    covariates: Listed[Column] = []
    """Measures of the new vessel's tow, for a beta-binomial regression."""
    estimators: Listed[Estimator] = [*PAPER_ESTIMATORS, "glmm"]
    panel: Panel = Field({}, validate_default=True)
    pools: dict[str, Listed[Label]] = {}
    """Named groups of similar species, for partially pooled factors."""
    length: Length | None = None
    z: Positive = Z_95

    @model_validator(mode="after")
    def _check(self) -> Self:
        pairs = [pair for pair in (self.count, self.weight, self.effort, self.sampled) if pair]
        if self.vessel:
            self.vessel.require("old", "new", because="under `vessel`")
            if any(pair.old != pair.new for pair in pairs):
                raise ValueError("with `vessel`, give one column for each measure.")
        elif any(pair.old == pair.new for pair in pairs):
            raise ValueError(
                "give `vessel: {column:, old:, new:}` for a long table, or two columns for each "
                "measure, as in `count: {old:, new:}`, for a wide one."
            )
        if self.length and self.weight:
            raise ValueError("with `length`, biomass comes from `length.weight`. Remove `weight`.")
        return self
