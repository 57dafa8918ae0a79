"""The `calibrate` section."""

from typing import Literal, NamedTuple, TypeAlias, get_args

from pydantic import Field

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.spec.fields import (
    Amount,
    Column,
    FormulaText,
    Inapplicable,
    Label,
    Listed,
    Positive,
    Section,
    Seed,
)
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.steps import Vessels

Estimator = Literal[
    "ratio", "binomial", "quasi-binomial", "negative-binomial", "beta-binomial", "glmm"
]


class LengthFamily(NamedTuple):
    binomial: bool  # or else beta-binomial
    stations: Literal["level", "curve"] | None  # what varies at random between them


LENGTH_FAMILIES: dict[str, LengthFamily] = {
    "binomial": LengthFamily(True, None),
    "beta-binomial": LengthFamily(False, None),
    "glmm": LengthFamily(True, "level"),
    "beta-binomial-glmm": LengthFamily(False, "level"),
    "random-curves": LengthFamily(True, "curve"),
    "beta-binomial-random-curves": LengthFamily(False, "curve"),
}
LengthFamilyName: TypeAlias = Literal[tuple(LENGTH_FAMILIES)]  # type: ignore[valid-type]


class Pair(Section):
    """One column of a long table, or the two vessels' columns of a wide one."""

    shorthand = ("old", "new")
    old: Column
    """The column for the old vessel."""
    new: Column
    """The column for the new vessel."""


class Panel(Section):
    """The review panel's thresholds, in stations where both vessels caught the species."""

    min_both: int = Field(30, ge=1)
    """With fewer such stations, the panel's rule gives no factor."""
    caution_both: int = Field(50, ge=0)
    """With up to this many such stations, the factor is marked for caution."""


class LengthWeight(Section):
    """A length-weight relationship: weight = a length^b."""

    a: Positive
    """The coefficient."""
    b: Positive
    """The exponent."""


class LengthTable(Source):
    """The measured fish, joined to the tows by the `key` of `catches`."""

    species: Column | None = None
    """The column of species. By default it has the name that it has in `catches`."""
    amount: Amount | None = None
    """The number at each length. Without it, each row is one fish."""
    sampled: Column | None = None
    """Each row's measured fraction, where that differs between the sizes of one catch."""


class Length(Section):
    """Factors by length."""

    shorthand = ("column",)
    column: Column
    """The column of lengths."""
    table: LengthTable | None = None
    """The lengths, where they are in a table of their own beside that of `catches`."""
    family: Listed[LengthFamilyName] = Field(["binomial", "beta-binomial"], min_length=1)
    """The models to compare. `glmm` adds a random level by station, `random-curves` a curve."""
    curves: Listed[FormulaText] = []
    """Formulas in the length. By default a constant, a line and splines with 2 to 4 df; with
    station effects, also a penalised smooth."""
    replicates: int = Field(500, ge=0, le=limits.REPLICATES)
    """Resamples of whole stations, for the confidence intervals. 0 gives Wald intervals."""
    seed: Seed = 1
    """The seed of the resampling."""
    weight: LengthWeight | dict[str, LengthWeight] | None = None
    """A length-weight relationship, or one for each species, for a biomass factor."""


class Calibrate(Section):
    """Factors between two vessels from paired tows. rho is the new one's catch over the old's."""

    station: Listed[Column] = Field(min_length=1)
    """The columns that name a pair of tows."""
    species: Column | None = None
    """The column of species. Omit it for one species, which is then called `all`."""
    vessel: Vessels | None = None
    """The two vessels, in a long table with a row per tow and species."""
    count: Pair | None = None
    """The fish caught. Omit it, and `species`, where `data` has a row per tow and [`catches` has
    the counts](calibrate.md#joined-tables)."""
    weight: Pair | None = None
    """The weight caught, for a biomass factor."""
    effort: Pair | None = None
    """The effort, such as swept area. Without it, the factors include any difference in effort."""
    sampled: Pair | None = None
    """The fraction of each catch that was counted."""
    groups: Listed[Column] = Field([], max_length=2)
    """One or two nested groupings of the stations. The last gives the seasons."""
    covariates: Listed[Column] = []
    """Measures of the new vessel's tow, for a beta-binomial regression."""
    estimators: Listed[Estimator] = list(get_args(Estimator))
    """The estimators to compare. The two that the panel's rule needs are always fitted."""
    panel: Panel = Field({}, validate_default=True)
    pools: dict[str, Listed[Label]] = {}
    """Each pool's name with its similar species, for partially pooled factors."""
    length: Length | None = None
    z: Positive = Z_95
    """The normal quantile of the confidence intervals. The default gives 95%."""

    def check(self) -> None:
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

    def inapplicable(self) -> Inapplicable:
        if self.length and not self.length.replicates:
            yield "length.seed", "`replicates` is 0"
