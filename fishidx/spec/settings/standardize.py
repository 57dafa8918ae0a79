"""The `standardize` section."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import Field, ValidationError, model_validator

from fishidx.base import limits
from fishidx.base.arrays import Z_95
from fishidx.base.errors import SpecError
from fishidx.base.text import ticked
from fishidx.models.families import FAMILIES
from fishidx.models.families.binomial import Bernoulli
from fishidx.spec.fields import (
    Column,
    FormulaText,
    Inapplicable,
    Label,
    Listed,
    PerPart,
    Positive,
    Section,
    Seed,
    inapplicable_under,
)
from fishidx.spec.settings.alternatives import (
    STRATIFIED_MEAN,
    Alternative,
    AnyFamily,
    CrossValidation,
    ModelFamily,
    TweediePower,
    with_main_space,
)
from fishidx.spec.settings.estimation import check_estimation, check_repeated
from fishidx.spec.settings.sources import Source
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.steps import Step
from fishidx.spec.settings.term_selection import Selection
from fishidx.spec.settings.weighting import Areas, RowWeights


# Each has a name so that it is sent to other processes by reference.
class Margins(PerPart[Literal["equal", "observed"]]):
    """How a year's mean weights the levels of other factors."""


class Dispersion(PerPart[Literal["fixed", "pearson"]]):
    """`pearson` estimates extra dispersion for a binomial or Poisson part."""


class Bootstrap(Section):
    """The resampling of `variance: bootstrap`."""

    replicates: int = Field(500, ge=10, le=limits.REPLICATES)
    """The number of resamples."""
    resample: Literal["trips", "vessels"] = "trips"
    """Resample trips within each year, or whole vessels."""
    reselect: Listed[Literal["terms", "trips"]] = []
    """Repeat `selection` or `select_species` in every replicate, so that its uncertainty counts."""
    seed: Seed = 1
    """The seed of the resampling."""


class GridSource(Source):
    """A table with a row per cell, which has the cell's factors and covariates."""

    prepare: list[Step] = []
    """Steps for the grid alone. What the trips derive from its columns is derived for it too."""

    def check(self) -> None:
        for action, _ in (step.action for step in self.prepare):
            if action in ("convert", "core_vessels", "keep_single", "target_share"):
                raise ValueError(f"`{action}` is a step for trips, and not for a grid. Remove it.")


class IndexSettings(Section):
    """How the fitted parts become the index."""

    margins: Margins = Field("equal", validate_default=True)
    average: Literal["link", "response"] = "link"
    """`response` back-transforms each cell of `grid`, and then averages them by `weight`."""
    grid: GridSource | None = None
    weight: str | None = None
    """The grid's column of weights, such as areas. By default the cells weigh the same."""
    areas: Areas | None = None
    """A cell for each area, in place of `grid`. It sets `average: response`."""
    total: bool = False
    """Sum over the grid, in place of the mean."""
    regions: Column | None = None
    """The column of regions, in the grid or with `areas` in the trips. Each gets an index too."""
    at: dict[Column, Label] = {}
    """The value of a variable in the prediction; or `margin`, to confirm that it stands there."""
    bias_correction: Literal["lo", "half-variance", "none"] = "lo"
    """How a lognormal mean is back-transformed. `lo` is the estimator of Lo et al. (1992)."""
    variance: Literal["goodman", "correlated", "tested", "bootstrap"] = "goodman"
    """How the variance of the index is found. The first three combine those of the two parts."""
    bootstrap: Bootstrap = Field({}, validate_default=True)
    errors: Literal["model", "robust"] = "model"
    """`robust` takes the [standard errors from the catches' own scatter](errors.md#robust-errors),
    where `model` trusts the family. Use `robust`, unless you are matching a published index."""
    clusters: Listed[Column] = []
    """The same as `clusters` under `standardize`. Give it in either place."""
    interval: Literal["lognormal", "normal", "likelihood"] = "lognormal"
    """The confidence interval. `likelihood` is for [thin years](errors.md#thin-years)."""
    z: Positive = Z_95
    """The normal quantile of the confidence intervals. The default gives 95%."""
    base_years: Listed[Label] = []
    """The years whose mean is 1 in `scaled`. The default is all years with a catch."""
    at_effort: Positive | None = None
    """Where truncated means and presence offsets are evaluated. The default is the mean effort."""

    @property
    def resamples_vessels(self) -> bool:
        return self.variance == "bootstrap" and self.bootstrap.resample == "vessels"

    @model_validator(mode="before")
    @classmethod
    def _over_areas(cls, value: Any) -> Any:
        has_areas = isinstance(value, dict) and value.get("areas") and not value.get("average")
        return value | {"average": "response"} if has_areas else value

    def check(self) -> None:
        if self.areas and (self.grid or self.weight or self.average != "response"):
            raise ValueError(
                "`areas` goes with `average: response`, in place of `grid` and `weight`."
            )
        if self.total and self.areas and not (self.areas.area or self.areas.table):
            raise ValueError("a `total` needs the areas' sizes. Give `area` or `table` in `areas`.")
        if self.average != "response" and (self.grid or self.weight):
            raise ValueError("`grid` and `weight` go with `average: response`.")
        if self.average != "response" and (self.total or self.regions):
            raise ValueError("`total` and `regions` go with `average: response`.")
        if (self.weight or self.regions) and not self.areas:
            self.require("grid", because="for `weight` and `regions`, which are its columns")


class Strata(Section):
    """The design of a stratified survey, for `family: stratified-mean`."""

    column: Column
    """The column that names each tow's stratum."""
    area: Column
    """The column with the area of that stratum. A `join` step can add it."""


class Map(Section):
    """Total effort and catch on a grid, for the report."""

    longitude: Column
    """The column of longitudes, in degrees."""
    latitude: Column
    """The column of latitudes, in degrees."""
    cell: Positive = 1.0
    """The side of a cell, in degrees."""


class Diagnostics(Section):
    """What is stored for the report."""

    steps: bool = True
    """Refit as the terms are added. With `space` the default is false."""
    retrospective: int = Field(5, ge=0)
    """The number of years to peel off. With `space` the default is 0."""
    residual_rows: int = Field(10_000, ge=0)
    """The most trips per part in the table `residuals`. The summaries use all of them."""
    draws: int = Field(200, ge=0, le=10_000)
    """Draws from the fit, to check each year's zeros and upper tail: at least 40, or 0 for none."""
    seed: Seed = 1
    """The seed of the randomised residuals, of the draws and of the halves."""
    split_half: int = Field(0, ge=0, le=limits.REPLICATES)
    """How many times to [fit two random halves](errors.md#testing-the-errors) of the trips, which
    tests the standard errors. About 30 are enough."""
    map: Map | None = None
    mesh: bool = False
    """With `space`, refit on a coarser and on a finer mesh."""

    def check(self) -> None:
        if 0 < self.draws < 40:
            raise ValueError("a 95% interval needs at least 40 `draws`. 0 leaves the check out.")


class WithinYear(Section):
    """An index for [each part of the year](standardize.md#quarters-and-months), such as a month."""

    shorthand = ("column",)
    column: Column
    """The column that names the part of the year."""
    parts: int | None = Field(None, ge=2, le=53)
    """How many parts a year has, if they are numbered from 1. The default follows from the name."""


class Standardize(Section):
    """An abundance index by year."""

    year: Column
    """The column of years."""
    within_year: WithinYear | None = None
    catch: Column = Field("catch", validate_default=True)
    """The column of catches, zeros included."""
    effort: Column | None = None
    """The column of efforts. Omit it where the catch is already a rate."""
    weights: RowWeights | None = None
    vessel: Column | None = None
    """The column of vessels, for confidentiality, the map, the bootstrap and folds."""
    clusters: Listed[Column] = []
    """The column that names the trip of each set, or whatever else makes rows alike. With several,
    such as `[vessel, year]`, each combination is a cluster. It is for the
    [robust errors](errors.md#robust-errors) and for `split_half`."""
    by: Listed[Column] = []
    """Columns of groups. Each group gets an index of its own."""
    factors: Listed[Column] = []
    """Numeric columns that are classes."""
    reference: dict[str, Label] = {}
    """Each factor with the level that its coefficients are measured from. By default the first."""
    family: AnyFamily = "delta-lognormal"
    """The distribution of the catch. See [the guide](standardize.md#choosing-a-family)."""
    tweedie_power: TweediePower | None = None
    """Hold the power at this, in place of estimating it."""
    formula: FormulaText | None = None
    """[The terms](standardize.md#formulas) of both parts; by default the year alone. `(1 | g)` is a
    random intercept, and `(0 + x | g)` a random slope. `(1 + x | g)` has both, correlated, and
    `(1 + x || g)` has both, independent."""
    presence: FormulaText | None = None
    """The terms of the presence part, in place of `formula`."""
    positive: FormulaText | None = None
    """The terms of the positive part, in place of `formula`."""
    cycles: dict[Column, tuple[float, float]] = {}
    """Each covariate of a [cyclic smooth](smooths.md), with the `[from, to]` that are one point."""
    space: Space | None = None
    presence_link: Literal["logit", "cloglog"] = "logit"
    """The link of the presence part."""
    presence_offset: bool = False
    """Add log(effort) to the presence part, as an offset."""
    firth: bool = False
    """Use Firth's penalty in the presence part, which must have no random terms or smooths."""
    dispersion: Dispersion = Field("fixed", validate_default=True)
    estimation: Literal["laplace", "pseudo-likelihood"] = "laplace"
    """How random terms are fitted. `pseudo-likelihood` is [the method of SAS's GLIMMIX](sas.md)."""
    repeated: Column | None = None
    """The column of subjects, such as vessels, whose trips have [compound symmetry](sas.md)."""
    df: Literal["containment", "satterthwaite"] = "containment"
    """The denominator degrees of freedom of the t and F tests."""
    selection: Selection | None = None
    compare_families: Listed[ModelFamily] = []
    """Other families to fit to the same rows and terms, and to rank by AIC."""
    cross_validation: CrossValidation | None = None
    strata: Strata | None = None
    index: IndexSettings = Field({}, validate_default=True)
    diagnostics: Diagnostics = Field({}, validate_default=True)

    @property
    def presence_family(self) -> Bernoulli:
        return FAMILIES[self.family].presence(self.presence_link, self.presence_offset)

    @property
    def cluster_columns(self) -> list[Column]:
        return self.clusters or self.index.clusters

    @property
    def alternatives(self) -> list[Alternative]:
        return list(self.cross_validation.alternatives.values()) if self.cross_validation else []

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

    def check(self) -> None:
        has_cells = self.index.grid or self.index.areas or self.space
        if self.index.average == "response" and not has_cells:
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
            check_estimation(self)
            check_repeated(self)
        if self.clusters and self.index.clusters and self.clusters != self.index.clusters:
            raise ValueError("`clusters` is also given under `index`, and differs. Keep one.")
        if self.index.resamples_vessels:
            self.require("vessel", because="to resample vessels")
        if self.index.bootstrap.reselect and self.index.variance != "bootstrap":
            raise ValueError("`reselect` goes with `variance: bootstrap`. Set that under `index`.")
        if "terms" in self.index.bootstrap.reselect:
            self.require("selection", because="for `reselect: terms`")
        if self.cross_validation:
            self._check_folds(self.cross_validation)

    def _check_folds(self, validation: CrossValidation) -> None:
        if validation.hold_out == "vessels":
            self.require("vessel", because="to hold out vessels")
        has_space = self.space or any(other.space for other in self.alternatives)
        if validation.hold_out == "blocks" and not (validation.block or has_space):
            raise ValueError(
                "`hold_out: blocks` needs `block`, the column that names them, or a model with "
                "`space`."
            )
        names = [self.family, *(other.family for other in self.alternatives if other.family)]
        has_poisson = any(not FAMILIES[name].distribution.shapes for name in names)
        if self.dispersion.positive == "pearson" and has_poisson:
            raise ValueError(
                "a Poisson part with `dispersion: pearson` gives no probability to a catch, so it "
                "cannot be cross-validated. Use a negative binomial family."
            )

    def _check_design_based(self) -> None:
        self.require("strata", because=f"for `family: {STRATIFIED_MEAN}`")
        self._refuse("formula", "presence", "positive", "selection", "compare_families", "space")
        self._refuse("cross_validation", "weights", "repeated")
        if self.index.grid or self.index.areas or self.index.variance != "goodman":
            raise ValueError(
                f"`{STRATIFIED_MEAN}` has its own weights and variance. Remove any `grid`, `areas` "
                "or `variance` under `index`."
            )
        if self.cluster_columns:
            raise ValueError(
                f"`{STRATIFIED_MEAN}` takes each row for a random tow of its stratum. Remove "
                "`clusters`, and give a row for each station."
            )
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
                "probability. With `compare_families`, use a truncated family."
            )
        if len({FAMILIES[name].is_of_counts for name in names}) > 1:
            raise ValueError(
                "these families are not comparable: some give the probability of a count, and "
                "others a density, which changes with the units. Keep `family` and "
                "`compare_families` to one kind."
            )
        if names and (self.firth or "pearson" in dict(self.dispersion).values()):
            raise ValueError(
                "fits with `firth` or `dispersion: pearson` are not comparable by likelihood."
            )

    def as_alternative(self, changes: Alternative | None) -> "Standardize":
        """The settings of one cross-validated model, less what that model cannot have."""
        given = {key: value for key, value in changes or () if value is not None}
        keys: dict[str, Any] = dict(self) | {"cross_validation": None, "compare_families": []}
        family = FAMILIES[given.get("family", self.family)]
        if "tweedie_power" in given and not family.has_shape("power"):
            raise SpecError("`tweedie_power` goes with `family: tweedie`.")
        if "formula" in given:
            keys |= {"presence": None, "positive": None}
        if not family.has_presence:  # as in `compare_families`, it gets the terms of both parts
            texts = [keys[part] or keys["formula"] for part in ("presence", "positive")]
            keys["formula"] = " + ".join(dict.fromkeys(filter(None, texts))) or None
            keys |= {"presence": None, "positive": None, "presence_offset": False, "firth": False}
        keys |= given | {key: None for key in ("selection", "space") if given.get(key) is False}
        if keys["space"] or not family.is_separable:
            keys |= {"firth": False, "dispersion": "fixed"}
        if keys["space"] or not family.has_pseudo_likelihood:
            keys |= {"estimation": "laplace"}
        unneeded = ("variance", "bootstrap", "interval", "regions")  # to compare predictions
        index = {key: getattr(IndexSettings(), key) for key in unneeded}
        if keys["space"]:
            index |= {"average": "response", "areas": None}
        elif not (self.index.grid or self.index.areas):
            index |= {"average": "link", "total": False}
        try:
            return self.model_validate(keys | {"index": self.index.model_copy(update=index)})
        except ValidationError as error:
            raise SpecError(str(error.errors()[0]["ctx"]["error"])) from None

    def inapplicable(self) -> Inapplicable:
        if self.index.variance != "bootstrap":
            yield "index.bootstrap", "it goes with `variance: bootstrap`"
        if not self.space:
            yield "diagnostics.mesh", "there is no `space`"
        names = [self.family, *self.compare_families, *(x.family for x in self.alternatives)]
        if not any(FAMILIES[name].has_shape("power") for name in names if name in FAMILIES):
            yield "tweedie_power", "no family is `tweedie`"
        if self.family == STRATIFIED_MEAN:
            reason, seed = (
                f"`{self.family}` fits no model",
                ["seed"] * (not self.diagnostics.split_half),
            )
            yield "cycles presence_link presence_offset firth dispersion reference factors", reason
            yield "estimation df", reason
            yield "index.margins index.bias_correction index.at_effort", reason
            for key in ("steps", "retrospective", "residual_rows", "draws", *seed):
                yield f"diagnostics.{key}", reason
            return
        yield from self._inapplicable_to_families()
        has_reml = FAMILIES[self.family].distribution.is_gaussian and not self.space
        if self.estimation == "laplace" and not has_reml:
            yield "df", "it is for a lognormal part without fields, or a pseudo-likelihood"
        if self.weights and self.weights.sampling:
            yield "dispersion.presence dispersion.positive", "the standard errors are robust ones"
        if self.presence and self.positive:
            yield "formula", "`presence` and `positive` take its place"
        if self.space:
            yield "index.bias_correction", "with fields, the correction is always the same"
            if self.index.grid:
                yield "space.cell", "`grid` gives the cells"
        if self.index.average == "response" and self.index.variance in ("correlated", "tested"):
            yield "index.variance", "the variance on a grid is by the delta method or the bootstrap"
        yield from inapplicable_under("selection", self.selection)

    def _inapplicable_to_families(self) -> Inapplicable:
        families = [FAMILIES[name] for name in (self.family, *self.compare_families)]
        two_part = [family for family in families if family.has_presence]
        has_shapes = [bool(family.distribution.shapes) for family in families]
        if not two_part:
            reason = f"`{self.family}` has no presence part"
            yield "presence_link", reason
            if self.index.variance != "bootstrap":
                yield "index.variance", reason
            for key, value in _per_part_keys(self):
                if value.presence != value.positive:
                    yield f"{key}.presence", reason
        elif not any(family.is_separable for family in two_part):
            yield "presence_link presence_offset", "the Poisson link has its own, and an offset"
            if self.index.variance != "bootstrap" and self.index.average != "response":
                yield "index.variance", "the parts of the Poisson link are fitted together"
        is_for_both_parts = two_part and self.dispersion.presence == self.dispersion.positive
        if all(has_shapes) and not is_for_both_parts:
            yield "dispersion.positive", f"`{self.family}` has a dispersion of its own"
        if not any(family.distribution.has_bias_correction for family in families):
            yield "index.bias_correction", "only a lognormal mean is corrected"
        presences = (f.presence(self.presence_link, self.presence_offset) for f in families)
        if not (any(p.has_offset for p in presences) or any(f.is_truncated for f in families)):
            yield "index.at_effort", "it is for truncated families and `presence_offset`"
        if self.weights and self.weights.sets and not any(has_shapes):
            yield "weights", "the effort says all that a Poisson fit needs to know of the sets"


def _per_part_keys(section: Section, prefix: str = "") -> Iterator[tuple[str, PerPart]]:
    """Each dotted key within the section that has a value for each part."""
    for key, value in section:
        if isinstance(value, PerPart):
            yield prefix + key, value
        elif isinstance(value, Section):
            yield from _per_part_keys(value, f"{prefix}{key}.")
