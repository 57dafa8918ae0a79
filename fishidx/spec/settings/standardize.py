"""The `standardize` section."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.base.text import ticked
from fishidx.models.families import FAMILIES
from fishidx.models.families.binomial import Bernoulli
from fishidx.spec.fields import (
    Column,
    FormulaText,
    Label,
    Listed,
    PerPart,
    Positive,
    Section,
    Seed,
)
from fishidx.spec.settings.alternatives import (
    STRATIFIED_MEAN,
    AnyFamily,
    CrossValidation,
    ModelFamily,
    TweediePower,
    with_main_space,
)
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.steps import Step
from fishidx.spec.settings.term_selection import Selection
from fishidx.spec.settings.weighting import Areas, RowWeights


# Each has a name so that it is sent to other processes by reference.
class Margins(PerPart[Literal["equal", "observed"]]):
    """How a year's mean weights the levels of other factors."""


class Dispersion(PerPart[Literal["fixed", "pearson"]]):
    """Whether a binomial or Poisson part has extra dispersion."""


class Bootstrap(Section):
    replicates: int = Field(500, ge=10, le=limits.REPLICATES)
    resample: Literal["trips", "vessels"] = "trips"
    """Trips within each year, or whole vessels."""
    reselect: Listed[Literal["terms", "trips"]] = []
    """Repeat `selection` or `select_species` in every replicate, so that its error counts."""
    seed: Seed = 1


class GridSource(Source):
    """A row per cell, with the cell's factors and covariates."""

    prepare: list[Step] = []
    """Steps for the grid alone. What the trips derive from its columns is derived for it too."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for action, _ in (step.action for step in self.prepare):
            if action in ("convert", "core_vessels", "keep_single", "target_share"):
                raise ValueError(f"`{action}` is a step for trips, and not for a grid. Remove it.")
        return self


class IndexSettings(Section):
    """From the fitted parts to the index."""

    margins: Margins = Field("equal", validate_default=True)
    average: Literal["link", "response"] = "link"
    """`response` back-transforms each cell of `grid`, then averages."""
    grid: GridSource | None = None
    weight: str | None = None
    """The grid's column of weights, such as areas. By default the cells weigh the same."""
    areas: Areas | None = None
    """In place of `grid`: a cell for each area. It sets `average: response`."""
    total: bool = False
    """Sum over the grid, in place of the mean."""
    regions: Column | None = None
    """The column of regions, in the grid or with `areas` in the trips. Each gets an index too."""
    at: dict[Column, Label] = {}
    """The value of a variable in the prediction; or `margin`, to confirm that it stands there."""
    bias_correction: Literal["lo", "half-variance", "none"] = "lo"
    variance: Literal["goodman", "correlated", "tested", "bootstrap"] = "goodman"
    bootstrap: Bootstrap = Field({}, validate_default=True)
    interval: Literal["lognormal", "normal", "likelihood"] = "lognormal"
    """`likelihood` holds in years with few positive trips or no zeros."""
    z: Positive = Z_95
    base_years: Listed[Label] = []
    """The years whose mean is 1 in `scaled`. By default all with a catch."""
    at_effort: Positive | None = None
    """The effort at which truncated families and presence offsets are evaluated."""

    @model_validator(mode="before")
    @classmethod
    def _over_areas(cls, value: Any) -> Any:
        has_areas = isinstance(value, dict) and value.get("areas") and not value.get("average")
        return value | {"average": "response"} if has_areas else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.areas and (self.grid or self.weight or self.average != "response"):
            raise ValueError(
                "`areas` goes with `average: response`, in place of `grid` and `weight`."
            )
        if self.average != "response" and (self.grid or self.weight):
            raise ValueError("`grid` and `weight` go with `average: response`.")
        if self.average != "response" and (self.total or self.regions):
            raise ValueError("`total` and `regions` go with `average: response`.")
        if (self.weight or self.regions) and not self.areas:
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
    draws: int = Field(200, ge=0, le=10_000)
    """From the fit, to check each year's zeros and upper tail against."""
    seed: Seed = 1
    map: Map | None = None
    mesh: bool = False
    """With `space`: refit on a coarser and on a finer mesh."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if 0 < self.draws < 40:
            raise ValueError("95% limits need at least 40 `draws`. 0 leaves the check out.")
        return self


class WithinYear(Section):
    """An index for each quarter, month or other part of each year."""

    shorthand = ("column",)
    column: Column
    parts: int | None = Field(None, ge=2, le=53)
    """How many a year has, where the column numbers them from 1. By default from its name."""


class Standardize(Section):
    """An abundance index by year."""

    year: Column
    within_year: WithinYear | None = None
    catch: Column = Field("catch", validate_default=True)
    effort: Column | None = None
    """Omit where the catch is already a rate."""
    weights: RowWeights | None = None
    vessel: Column | None = None
    """For the bootstrap over vessels, and so that the report can keep them confidential."""
    by: Listed[Column] = []
    """One index for each group."""
    factors: Listed[Column] = []
    """Numeric columns that are classes."""
    reference: dict[str, Label] = {}
    """The level of a factor that coefficients are measured from. By default the first."""
    family: AnyFamily = "delta-lognormal"
    tweedie_power: TweediePower | None = None
    """Hold the power at this, in place of estimating it."""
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
    cross_validation: CrossValidation | None = None
    strata: Strata | None = None
    index: IndexSettings = Field({}, validate_default=True)
    diagnostics: Diagnostics = Field({}, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _with_fields(cls, value: Any) -> Any:
        """Refits are costly there, so they must be asked for."""
        if isinstance(value, dict) and value.get("space"):
            value = with_main_space(value)
            given = value.get("diagnostics") or {}
            if isinstance(given, dict):
                given = {key: value for key, value in given.items() if value is not None}
                return value | {"diagnostics": {"steps": False, "retrospective": 0} | given}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.index.average == "response" and not (
            self.index.grid or self.index.areas or self.space
        ):
            raise ValueError("`grid` is needed under `index` for `average: response`, or `areas`.")
        if self.index.areas and self.space:
            raise ValueError("`areas` has no positions, which fields need. Give a `grid`, or none.")
        if flat := [name for name, (low, high) in self.cycles.items() if low >= high]:
            raise ValueError(f"the cycle of `{flat[0]}` must be [from, to], the lower value first.")
        if self.family == STRATIFIED_MEAN:
            self._check_design_based()
        else:
            self._check_model()
            self._check_comparable()
            self._check_likelihood()
            self._check_weights()
        if self.index.variance == "bootstrap" and self.index.bootstrap.resample == "vessels":
            self.require("vessel", because="to resample vessels")
        if self.index.bootstrap.reselect and self.index.variance != "bootstrap":
            raise ValueError("`reselect` goes with `variance: bootstrap`. Set that under `index`.")
        if "terms" in self.index.bootstrap.reselect:
            self.require("selection", because="for `reselect: terms`")
        if self.cross_validation:
            self._check_folds(self.cross_validation)
        return self

    def _check_folds(self, validation: CrossValidation) -> None:
        if validation.hold_out == "vessels":
            self.require("vessel", because="to hold out vessels")
        placed = self.space or any(other.space for other in validation.alternatives.values())
        if validation.hold_out == "blocks" and not (validation.block or placed):
            raise ValueError(
                "`hold_out: blocks` needs `block`, the column that names them, or a model with "
                "`space`."
            )
        names = [
            self.family,
            *filter(None, (other.family for other in validation.alternatives.values())),
        ]
        if self.dispersion.positive == "pearson" and any(
            not FAMILIES[n].distribution.shapes for n in names
        ):
            raise ValueError(
                "a Poisson part with `dispersion: pearson` gives no probability to a catch, so it "
                "cannot be cross-validated. Use a negative binomial family."
            )

    @property
    def presence_family(self) -> Bernoulli:
        return FAMILIES[self.family].presence(self.presence_link, self.presence_offset)

    def _check_design_based(self) -> None:
        self.require("strata", because=f"for `family: {STRATIFIED_MEAN}`")
        self._refuse("formula", "presence", "positive", "selection", "compare_families", "space")
        self._refuse("cross_validation", "weights")
        if self.index.grid or self.index.areas or self.index.variance != "goodman":
            raise ValueError(f"`{STRATIFIED_MEAN}` has its own weights and variance.")
        if self.index.at:
            raise ValueError(f"`{STRATIFIED_MEAN}` predicts nothing. Remove `at` under `index`.")
        if self.index.interval == "likelihood":
            raise ValueError(f"`{STRATIFIED_MEAN}` has no likelihood. Remove `interval`.")

    def _check_model(self) -> None:
        self._refuse("strata")
        family = FAMILIES[self.family]
        if not family.has_presence:
            self._refuse("presence", "positive", "presence_offset", "firth")
        if self.presence_offset or self.index.at_effort:
            self.require("effort", because="for `presence_offset` and `at_effort`")
        if bool(self.presence) != bool(self.positive) and not (self.formula or self.selection):
            self.require("presence", "positive", because="too, or a `formula` for both parts")

    def _check_likelihood(self) -> None:
        """Fields and the Poisson link are fitted by plain maximum likelihood."""
        if not self.space and FAMILIES[self.family].is_separable:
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
        parts = FAMILIES[self.family].parts
        if all(self.space.fields_of(part) == (False, "none") for part in parts):
            raise ValueError("`space` leaves no field. Remove it, or switch one on.")

    def _check_weights(self) -> None:
        if self.weights and self.weights.sets:
            self.require("effort", because="with `sets`: that of all the row's sets together")
            of_sums = [name for name, family in FAMILIES.items() if family.is_closed_under_sums]
            if others := [n for n in (self.family, *self.compare_families) if n not in of_sums]:
                raise ValueError(
                    f"`{others[0]}` does not go with `sets`: a sum of sets has fewer zeros than "
                    "one, and is not lognormal, so a change in their number would be read as "
                    f"abundance. Use one of {ticked(of_sums)}."
                )
        elif self.weights:
            keys = ["space", "firth", "selection", "compare_families", "cross_validation"]
            used = [key for key in keys if getattr(self, key)]
            used += [f"family: {self.family}"] * (not FAMILIES[self.family].is_separable)
            if used:
                raise ValueError(
                    f"`{used[0]}` needs a likelihood, and a fit with `sampling` weights has none. "
                    "Remove it; or leave the weights out, and make the design's strata a term."
                )

    def _refuse(self, *keys: str) -> None:
        for key in keys:
            if getattr(self, key):
                raise ValueError(f"`{key}` does not go with `family: {self.family}`. Remove it.")

    def _check_comparable(self) -> None:
        names = [self.family, *self.compare_families] if self.compare_families else []
        for name in (name for name in names if not FAMILIES[name].is_proper):
            raise ValueError(
                f"`{name}` is not comparable by likelihood: its positive part gives zeros a "
                "probability. Compare a truncated family."
            )
        if len({FAMILIES[name].is_of_counts for name in names}) > 1:
            raise ValueError(
                "these families are not comparable: some give the probability of a count, and "
                "others a density, which changes with the units. Compare each kind on its own."
            )
        if names and (self.firth or "pearson" in dict(self.dispersion).values()):
            raise ValueError(
                "fits with `firth` or `dispersion: pearson` are not comparable by likelihood."
            )
