"""The `simulate` section."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from fishidx.base import limits
from fishidx.spec.fields import FilePath, Inapplicable, Listed, Positive, Section, Seed
from fishidx.spec.settings.calibrate import Estimator
from fishidx.spec.settings.sources import Source

StandardDeviation = Annotated[float, Field(ge=0, le=5)]
INDEX_MODELS = ("fitted", "operating")


class Grid(Section):
    """Every combination of these values is a scenario."""

    mean: Listed[Positive]
    """The old vessel's mean catch."""
    rho: Listed[Positive]
    """The true calibration factor."""
    r: Listed[Positive]
    """The negative binomial size."""
    stations: Listed[int]
    """The number of stations."""
    phi: Listed[Positive] = []
    """The beta-binomial precision."""
    phi_mean: Listed[Positive] = []
    """For `overdispersed`, the precision of the beta distribution of the mean share."""


class Operating(Section):
    """A stated fishery, with the columns year, area, vessel, effort and catch."""

    years: int = Field(15, ge=2, le=500)
    """The number of years."""
    trips: int = Field(300, ge=2)
    """The number of trips in each year."""
    trend: float = Field(-0.05, ge=-1, le=1)
    """The yearly change in log abundance."""
    presence: float = Field(0.6, gt=0, lt=1)
    """The share of positive trips at the middle of the series."""
    sd: float = Field(0.8, gt=0, le=5)
    """The standard deviation (SD) of the log catch rate on positive trips."""
    areas: int = Field(4, ge=1, le=1000)
    """The number of areas."""
    area_sd: StandardDeviation = 0.5
    """The SD of the areas' effects."""
    effort_shift: float = Field(0.0, ge=-10, le=10)
    """The change over the series in the log odds of fishing an area that is one SD better."""
    vessels: int = Field(30, ge=1, le=100_000)
    """The number of vessels that are active in each year."""
    vessel_sd: StandardDeviation = 0.0
    """The SD of the vessels' effects."""
    turnover: float = Field(0.0, ge=0, le=1)
    """The share of vessels replaced each year."""
    vessel_trend: float = Field(0.0, ge=-1, le=1)
    """The yearly gain in log fishing power of vessels that enter."""


class Simulate(Section):
    """How estimators behave on data drawn from a known truth."""

    model: Listed[
        Literal[
            "negative-multinomial",
            "independent-negative-binomial",
            "beta-negative-multinomial",
            "overdispersed",
            "fitted",
            "operating",
        ]
    ] = Field(min_length=1)
    """`fitted`, `operating`, or any [paired-tow models](simulate.md#calibration-estimators)."""
    replicates: int = Field(1000, ge=2, le=limits.REPLICATES)
    """The number of data sets that are drawn for each scenario."""
    seed: Seed = 1
    """The seed of the draws."""
    grid: Grid | None = None
    scenarios: Source | None = None
    """A table with the columns of `grid`, and `scenario` for a name."""
    results: FilePath | None = None
    """The folder of a `calibrate` run or, for `fitted`, of a `standardize` run."""
    estimators: Listed[Estimator] = [name for name in get_args(Estimator) if name != "glmm"]
    """The calibration estimators to study. `glmm` is far slower than the others."""
    interval: Literal["log", "normal"] = "log"
    """The scale of the confidence intervals. Those of the ratio are always symmetric."""
    wanted_cv: Positive | None = None
    """Add the table `planning`, which says how many stations this CV needs."""
    operating: Operating = Field({}, validate_default=True)

    @property
    def of_index(self) -> bool:
        return self.model[0] in INDEX_MODELS

    def check(self) -> None:
        if len(self.model) > 1 and set(self.model) & set(INDEX_MODELS):
            raise ValueError("`fitted` and `operating` each need a spec of their own.")
        if not self.of_index:
            self.one_of("grid", "scenarios", "results")
        elif self.grid or self.scenarios or self.wanted_cv:
            raise ValueError("`grid`, `scenarios` and `wanted_cv` are for calibration studies.")
        if self.operating.years * self.operating.trips > limits.SIMULATED_TRIPS:
            raise ValueError(f"an operating model may have {limits.SIMULATED_TRIPS:,} trips.")

    def inapplicable(self) -> Inapplicable:
        if self.model != ["operating"]:
            yield "operating", "it is for `model: operating`"
        else:
            yield "results", "an operating model makes its own trips"
        if self.of_index:
            yield "estimators interval", "it is for calibration studies"
        elif self.grid and "overdispersed" not in self.model:
            yield "grid.phi_mean", "it is for `overdispersed`"
            if "beta-negative-multinomial" not in self.model:
                yield "grid.phi", "the split of these models is not beta-binomial"
