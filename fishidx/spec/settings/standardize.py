"""The `standardize` section."""

from typing import Any, Literal, NamedTuple, Self, TypeAlias

from pydantic import Field, model_validator

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.models.families import counts
from fishidx.models.families.binomial import Cloglog, Logit
from fishidx.models.families.continuous import Gamma, Normal
from fishidx.models.families.family import Family
from fishidx.models.families.tweedie import Tweedie
from fishidx.spec.fields import (
    Column,
    FormulaText,
    Label,
    Listed,
    PerPart,
    Positive,
    Section,
    Seed,
    Share,
)
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.space import Space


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
LINKS: dict[str, Family] = {"logit": Logit(), "cloglog": Cloglog()}
STRATIFIED_MEAN = "stratified-mean"
ModelFamily: TypeAlias = Literal[tuple(FAMILIES)]  # type: ignore[valid-type]
AnyFamily: TypeAlias = Literal[(*FAMILIES, STRATIFIED_MEAN)]  # type: ignore[valid-type]


# Each has a name so that it is sent to other processes by reference.
class Candidates(PerPart[Listed[FormulaText]]):
    """The terms to choose among."""


class Margins(PerPart[Literal["equal", "observed"]]):
    """How a year's mean weights the levels of other factors."""


class Dispersion(PerPart[Literal["fixed", "pearson"]]):
    """Whether a binomial or Poisson part has extra dispersion."""


class Selection(Section):
    """Choose terms to add to the formula, for each part."""

    method: Literal["forward", "backward", "sequential", "aic"]
    candidates: Candidates = Field({}, validate_default=True)
    interactions: Literal["all", "year", "none"] = "none"
    year_interactions: Literal["random", "fixed"] = "random"
    """How a chosen interaction with the year enters the final fit."""
    empty_cells: Literal["skip", "test"] = "skip"
    """With `test`, a year interaction that will be random is tested despite empty cells."""
    p_enter: Share = 0.05
    """forward: the largest likelihood-ratio p that lets a term in."""
    min_reduction_pct: float = 1.0
    """forward: the least cut in deviance per degree of freedom."""
    type3_guard: bool = False
    """forward: refuse an interaction that makes a main effect's Type III test insignificant."""
    p_stay: Share = 0.10
    """backward: the largest Type III p that lets a term stay."""
    min_explained_pct: float = 5.0
    """sequential: the least share of the explained deviance."""
    criterion: Literal["aic", "bic"] = "aic"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interactions == "none" and not any(dict(self.candidates).values()):
            raise ValueError(
                "there is nothing to select from. Give `candidates` or `interactions`."
            )
        return self


class Bootstrap(Section):
    replicates: int = Field(500, ge=10, le=limits.REPLICATES)
    resample: Literal["trips", "vessels"] = "trips"
    """Trips within each year, or whole vessels."""
    seed: Seed = 1


class IndexSettings(Section):
    """From the fitted parts to the index."""

    margins: Margins = Field("equal", validate_default=True)
    average: Literal["link", "response"] = "link"
    """`response` back-transforms each cell of `grid`, then averages."""
    grid: Source | None = None
    """A row per cell, with the cell's factors and covariates."""
    weight: str | None = None
    """The grid's column of weights, such as areas. By default the cells weigh the same."""
    total: bool = False
    """Sum over the grid, in place of the mean."""
    regions: str | None = None
    """The grid's column of regions, each of which gets an index too."""
    bias_correction: Literal["lo", "half-variance", "none"] = "lo"
    variance: Literal["goodman", "correlated", "tested", "bootstrap"] = "goodman"
    bootstrap: Bootstrap = Field({}, validate_default=True)
    interval: Literal["lognormal", "normal"] = "lognormal"
    z: Positive = Z_95
    base_years: Listed[Label] = []
    """The years whose mean is 1 in `scaled`. By default all with a catch."""
    at_effort: Positive | None = None
    """The effort at which truncated families and presence offsets are evaluated."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.average != "response" and (self.grid or self.weight):
            raise ValueError("`grid` and `weight` go with `average: response`.")
        if self.average != "response" and (self.total or self.regions):
            raise ValueError("`total` and `regions` go with `average: response`.")
        if self.weight or self.regions:
            self.require("grid", because="for `weight` and `regions`, which are its columns")
        return self


class Strata(Section):
    """The design of a stratified survey."""

    column: Column
    area: Column
    """Each tow's stratum's area. A `join` step can add it."""


class Map(Section):
    """Total effort and catch on a grid, for the report."""

    longitude: Column
    latitude: Column
    cell: Positive = 1.0
    """In degrees."""


class Diagnostics(Section):
    """What is stored for the report."""

    steps: bool = True
    """Refit as the terms are added."""
    retrospective: int = Field(5, ge=0)
    """How many years to peel off."""
    residual_rows: int = Field(10_000, ge=0)
    """At most this many trips per part in `residuals`. The summaries use all of them."""
    seed: Seed = 1
    map: Map | None = None
    mesh: bool = False
    """With `space`: refit on a coarser and on a finer mesh."""


class Standardize(Section):
    """An abundance index by year."""

    year: Column
    catch: Column = Field("catch", validate_default=True)
    effort: Column | None = None
    """Omit where the catch is already a rate."""
    vessel: Column | None = None
    """For the bootstrap over vessels, and so that the report can keep them confidential."""
    by: Listed[Column] = []
    """One index for each group."""
    factors: Listed[Column] = []
    """Numeric columns that are classes."""
    reference: dict[str, Label] = {}
    """The level of a factor that coefficients are measured from. By default the first."""
    family: AnyFamily = "delta-lognormal"
    formula: FormulaText | None = None
    """The terms of both parts. By default the year alone."""
    presence: FormulaText | None = None
    positive: FormulaText | None = None
    cycles: dict[Column, tuple[float, float]] = {}
    """For a cyclic smooth: the two values of its covariate that are the same point."""
    space: Space | None = None
    presence_link: Literal["logit", "cloglog"] = "logit"
    presence_offset: bool = False
    """Add log(effort) to the presence part."""
    firth: bool = False
    """Firth's penalty in the presence part, for separated data."""
    dispersion: Dispersion = Field("fixed", validate_default=True)
    """For binomial and Poisson parts."""
    selection: Selection | None = None
    compare_families: Listed[ModelFamily] = []
    """Other families to fit to the same rows and terms."""
    strata: Strata | None = None
    index: IndexSettings = Field({}, validate_default=True)
    diagnostics: Diagnostics = Field({}, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _no_refits_with_fields(cls, value: Any) -> Any:
        """They are costly there, so they must be asked for."""
        if isinstance(value, dict) and value.get("space"):
            given = value.get("diagnostics") or {}
            if isinstance(given, dict):
                given = {key: own for key, own in given.items() if own is not None}
                return value | {"diagnostics": {"steps": False, "retrospective": 0} | given}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.index.average == "response" and not (self.index.grid or self.space):
            raise ValueError("`grid` is needed under `index` for `average: response`.")
        if flat := [name for name, (low, high) in self.cycles.items() if low >= high]:
            raise ValueError(f"the cycle of `{flat[0]}` must be [from, to], the lower value first.")
        if self.family == STRATIFIED_MEAN:
            self._check_design_based()
        else:
            self._check_model()
            self._check_comparable()
            self._check_likelihood()
        if self.index.variance == "bootstrap" and self.index.bootstrap.resample == "vessels":
            self.require("vessel", because="to resample vessels")
        return self

    @property
    def link(self) -> str:
        return "cloglog" if FAMILIES[self.family].poisson_link else self.presence_link

    @property
    def has_offset(self) -> bool:
        """In the presence part."""
        return self.presence_offset or FAMILIES[self.family].poisson_link

    def _check_design_based(self) -> None:
        self.require("strata", because=f"for `family: {STRATIFIED_MEAN}`")
        self._refuse("formula", "presence", "positive", "selection", "compare_families", "space")
        if self.index.grid or self.index.variance != "goodman":
            raise ValueError(f"`{STRATIFIED_MEAN}` has its own weights and variance.")

    def _check_model(self) -> None:
        self._refuse("strata")
        family = FAMILIES[self.family]
        if not family.delta:
            self._refuse("presence", "positive", "presence_offset", "firth")
        if self.presence_offset or self.index.at_effort:
            self.require("effort", because="for `presence_offset` and `at_effort`")
        if bool(self.presence) != bool(self.positive) and not (self.formula or self.selection):
            self.require("presence", "positive", because="too, or a `formula` for both parts")

    def _check_likelihood(self) -> None:
        """Fields and the Poisson link are fitted by plain maximum likelihood."""
        if not (self.space or FAMILIES[self.family].poisson_link):
            return
        what = "`space`" if self.space else f"`family: {self.family}`"
        if self.firth or "pearson" in dict(self.dispersion).values():
            key = "firth" if self.firth else "dispersion: pearson"
            raise ValueError(
                f"`{key}` does not go with {what}, which needs a full likelihood. Remove it."
            )
        if self.space is None:
            return
        if self.index.average != "response":
            raise ValueError("fields are averaged over a grid. Add `index: {average: response}`.")
        if self.index.variance == "bootstrap":
            raise ValueError(
                "`variance: bootstrap` does not go with `space`: resampled trips are not "
                "independent where there are fields, whose error the default variance has. "
                "Remove it."
            )
        parts = ("presence", "positive") if FAMILIES[self.family].delta else ("catch",)
        if all(self.space.fields_of(part) == (False, "none") for part in parts):
            raise ValueError("`space` leaves no field. Remove it, or switch one on.")

    def _refuse(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key):
                raise ValueError(f"`{key}` does not go with `family: {self.family}`. Remove it.")

    def _check_comparable(self) -> None:
        names = [self.family, *self.compare_families] if self.compare_families else []
        if "delta-poisson" in names:
            raise ValueError(
                "`delta-poisson` is not comparable by likelihood: its positive part gives zeros "
                "a probability. Compare `delta-truncated-poisson`."
            )
        if len({FAMILIES[name].counts for name in names}) > 1:
            raise ValueError(
                "these families are not comparable: some give the probability of a count, and "
                "others a density, which changes with the units. Compare each kind on its own."
            )
        if names and (self.firth or "pearson" in dict(self.dispersion).values()):
            raise ValueError(
                "fits with `firth` or `dispersion: pearson` are not comparable by likelihood."
            )
