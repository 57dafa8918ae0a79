"""The `simulate` section."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fishidx.base import limits
from fishidx.spec.fields import FilePath, Listed, Positive, Section, Seed
from fishidx.spec.settings.calibrate import PAPER_ESTIMATORS, Estimator
from fishidx.spec.settings.sources import Source

Spread = Annotated[float, Field(ge=0, le=5)]
INDEX_MODELS = ("fitted", "operating")


class Grid(Section):
    """Every combination of these values is a scenario."""

    mean: Listed[Positive]
    """The old vessel's mean catch."""
    rho: Listed[Positive]
    r: Listed[Positive]
    """The negative binomial size."""
    stations: Listed[int]
    phi: Listed[Positive] = []
    """The beta-binomial precision."""
    phi_mean: Listed[Positive] = []
    """overdispersed: the precision of the beta distribution of the mean share."""


class Operating(Section):
    """A stated fishery, with the columns year, area, vessel, effort and catch."""

    years: int = Field(15, ge=2, le=500)
    trips: int = Field(300, ge=2)
    """In each year."""
    trend: float = Field(-0.05, ge=-1, le=1)
    """The yearly change in log abundance."""
    presence: float = Field(0.6, gt=0, lt=1)
    """The share of positive trips at the middle of the series."""
    sd: float = Field(0.8, gt=0, le=5)
    """Of the log catch rate on positive trips."""
    areas: int = Field(4, ge=1, le=1000)
    area_sd: Spread = 0.5
    effort_shift: float = Field(0.0, ge=-10, le=10)
    """How far effort moves to the better areas over the series, on the log-odds scale."""
    vessels: int = Field(30, ge=1, le=100_000)
    """Active in each year."""
    vessel_sd: Spread = 0.0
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
    replicates: int = Field(1000, ge=2, le=limits.REPLICATES)
    seed: Seed = 1
    grid: Grid | None = None
    scenarios: Source | None = None
    """A table with the columns of `grid`, and `scenario` for a name."""
    results: FilePath | None = None
    """The folder of a `calibrate` run or, for `fitted`, of a `standardize` run."""
    estimators: Listed[Estimator] = PAPER_ESTIMATORS
    interval: Literal["log", "normal"] = "log"
    wanted_cv: Positive | None = None
    """Also work out how many stations this CV needs."""
    operating: Operating = Field({}, validate_default=True)

    @property
    def of_index(self) -> bool:
        return self.model[0] in INDEX_MODELS

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.model) > 1 and set(self.model) & set(INDEX_MODELS):
            raise ValueError("`fitted` and `operating` each need a spec of their own.")
        if not self.of_index:
            self.one_of("grid", "scenarios", "results")
        elif self.grid or self.scenarios or self.wanted_cv:
            raise ValueError("`grid`, `scenarios` and `wanted_cv` are for calibration studies.")
        if self.operating.years * self.operating.trips > limits.SIMULATED_TRIPS:
            raise ValueError(f"an operating model may have {limits.SIMULATED_TRIPS:,} trips.")
        return self
