"""The `calibrate` section."""

from typing import Literal, NamedTuple, Self

from pydantic import Field, model_validator

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.spec.fields import Amount, Column, FormulaText, Label, Listed, Positive, Section, Seed
from fishidx.spec.settings.sources import Source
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


class LengthFamily(NamedTuple):
    binomial: bool  # or else beta-binomial
    stations: Literal["level", "curve"] | None  # what varies at random between them


LengthFamilyName = Literal[
    "binomial",
    "beta-binomial",
    "glmm",
    "beta-binomial-glmm",
    "random-curves",
    "beta-binomial-random-curves",
]
LENGTH_FAMILIES: dict[LengthFamilyName, LengthFamily] = {
    "binomial": LengthFamily(True, None),
    "beta-binomial": LengthFamily(False, None),
    "glmm": LengthFamily(True, "level"),
    "beta-binomial-glmm": LengthFamily(False, "level"),
    "random-curves": LengthFamily(True, "curve"),
    "beta-binomial-random-curves": LengthFamily(False, "curve"),
}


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


class LengthTable(Source):
    """The measured fish, joined to the tows by the `key` of `catches`."""

    species: Column | None = None
    """By default the column has the name that it has in `catches`."""
    amount: Amount | None = None
    """The number at each length. Without it, each row is one fish."""
    sampled: Column | None = None
    """Each row's measured fraction, where that differs between the sizes of one catch."""


class Length(Section):
    """Factors by length."""

    shorthand = ("column",)
    column: Column
    table: LengthTable | None = None
    """Where the lengths are in a table of their own, beside that of `catches`."""
    family: Listed[LengthFamilyName] = Field(["binomial", "beta-binomial"], min_length=1)
    """`glmm` gives each station a random level, and `random-curves` a random curve."""
    curves: Listed[FormulaText] = []
    """Formulas in the length. By default a constant, a line and splines with 2 to 4 df; with
    station effects, also a penalised smooth."""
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
    count: Pair | None = None
    """Omit it where `data` has a row per tow, and `catches` has the counts."""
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
        if self.count is None:
            self._check_joined()
        elif self.length and self.length.table:
            raise ValueError(
                "`length.table` goes with counts that come from `catches`. Remove `count`, and "
                "give the table of catches under `catches`."
            )
        if self.vessel:
            self.vessel.require("old", "new", because="under `vessel`")
            if any(pair.old != pair.new for pair in pairs):
                raise ValueError("with `vessel`, give one column for each measure.")
        elif any(pair.old == pair.new for pair in pairs):
            raise ValueError(
                "give `vessel: {column:, old:, new:}` for a long table, or two columns for each "
                "measure, as in `count: {old:, new:}`, for a wide one."
            )
        if self.count and self.length and self.weight:
            raise ValueError("with `length`, biomass comes from `length.weight`. Remove `weight`.")
        return self

    def _check_joined(self) -> None:
        if not self.vessel:
            raise ValueError(
                "`count` is needed; or, where the counts are in `catches`, `vessel` to tell the "
                "tows apart."
            )
        if self.species:
            raise ValueError(
                "`species` goes with `count`. Give `count`; or, where the counts are in `catches`, "
                "name the species there alone."
            )
