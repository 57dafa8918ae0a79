"""The steps under `prepare`."""

import datetime
import itertools
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from fishidx.spec.fields import Column, Expression, Label, Listed, Section, Share
from fishidx.spec.settings.sources import Source


def _rising(edges: list[float]) -> list[float]:
    if not edges or any(low >= high for low, high in itertools.pairwise(edges)):
        raise ValueError("list at least one edge, each above the one before.")
    return edges


Edges = Annotated[Listed[float], AfterValidator(_rising)]
Month = Annotated[int, Field(ge=1, le=12)]


class Bin(Section):
    """Cut a number into classes."""

    column: Column
    into: str | None = None
    edges: Edges
    labels: list[Label] = []
    closed: Literal["right", "left"] = "right"
    """Which end of a class holds its edge."""
    missing_as: Label | None = None
    """A level for rows with no value, such as `unknown`."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.labels and not len(self.labels) == len(set(self.labels)) == len(self.edges) + 1:
            raise ValueError(f"these edges need {len(self.edges) + 1} different `labels`.")
        return self


class Recode(Section):
    """Rename or merge levels."""

    column: Column
    into: str | None = None
    map: dict[str, Label] = {}
    """Each old level with its new one."""
    groups: dict[str, Listed[Label]] = {}
    """Each new level with its old ones."""
    others: Label | None = None
    """A level for all that are not listed. By default they stay as they are."""
    missing_as: Label | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.map or self.groups or self.missing_as):
            raise ValueError("give `map`, `groups` or `missing_as`.")
        return self


class FishingYear(Section):
    """A year that starts on another day than 1 January, named by the year in which it starts."""

    date: Column
    starts: str
    """Month and day, such as `07-01`."""
    into: str = "fishing_year"

    @field_validator("starts")
    @classmethod
    def _month_and_day(cls, value: str) -> str:
        try:
            return f"{datetime.datetime.strptime(f'2001-{value}', '%Y-%m-%d'):%m-%d}"
        except ValueError:
            raise ValueError(f"`{value}` is not a month and day, such as 07-01.") from None


class Season(Section):
    """Seasons from months."""

    date: Column | None = None
    month: Column | None = None
    seasons: dict[str, Listed[Month]]
    into: str = "season"

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("date", "month")
        months = [month for months in self.seasons.values() for month in months]
        if twice := {month for month in months if months.count(month) > 1}:
            raise ValueError(f"month {min(twice)} is in two seasons. Keep it in one.")
        return self


class Period(Section):
    """`[start, end]` or `[start, end, region]`. Both days belong to it."""

    model_config = {"json_schema_extra": {"type": ["object", "array"]}}
    start: datetime.date
    end: datetime.date
    region: Listed[Label] = []

    @model_validator(mode="before")
    @classmethod
    def _from_list(cls, value: Any) -> Any:
        if isinstance(value, list | tuple) and len(value) <= 3:
            return dict(zip(("start", "end", "region"), value, strict=False))
        return value

    @field_validator("start", "end", mode="before")
    @classmethod
    def _iso(cls, value: Any) -> Any:
        return datetime.date.fromisoformat(value) if isinstance(value, str) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end < self.start:
            raise ValueError("the period ends before it starts.")
        return self


class Periods(Section):
    """Closures or trip limits."""

    date: Column
    periods: list[Period] = []
    table: Source | None = None
    """Periods in a file, with the columns `start`, `end` and, if wanted, `region`."""
    region: Column | None = None
    """The trips' region, for periods that name one."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.table:
            self.require("periods", because="where there is no `table`")
        return self


class MarkPeriods(Periods):
    """The same periods as a factor."""

    into: str
    inside: Label = "closed"
    outside: Label = "open"


class CoreVessels(Section):
    """The vessels with most years in the fishery, up to a share of the catch."""

    vessel: Column
    year: Column
    catch: Column = Field("catch", validate_default=True)
    share: float = Field(0.8, gt=0, le=1)
    min_years: int = Field(1, ge=0)
    by: Listed[Column] = []


class Trim(Section):
    """Drop the rows above a quantile."""

    columns: Listed[Column]
    quantile: Share = 0.995


class KeepSingle(Section):
    """Keep the trips that report one value, such as one area, in each of these columns."""

    shorthand = ("columns",)
    columns: Listed[Column]
    key: Listed[Column] = []
    """The columns that name a trip. By default the `key` of `catches`."""


class TargetShare(Section):
    """The target's share of a trip's catch, in classes."""

    into: str = "target_share"
    edges: Edges = [0.25, 0.5, 0.75]


class Lag(Section):
    """How far back to look. Months need a key that ends in the year and the month."""

    years: int | None = None
    months: int | None = None
    days: int | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        self.one_of("years", "months", "days")
        return self


class Join(Section):
    """Add columns from a look-up table."""

    table: Source
    key: Listed[Column] = Field(min_length=1)
    columns: dict[str, str] = Field(json_schema_extra={"type": ["object", "array", "string"]})
    """A list, or each of the table's columns with its new name."""
    lag: Lag | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _same_names(cls, value: Any) -> Any:
        value = [value] if isinstance(value, str) else value
        return {str(name): name for name in value} if isinstance(value, list) else value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.lag and self.lag.months is not None and len(self.key) < 2:
            raise ValueError("a lag in months needs a `key` that ends in the year and the month.")
        return self


class Vessels(Section):
    """The column that tells the two vessels apart, and their labels."""

    column: Column
    old: Listed[Label] = []
    new: Listed[Label] = []


FactorColumn = Literal[
    "species", "group", "length", "count_rho", "count_se", "biomass_rho", "biomass_se"
]


class Convert(Section):
    """Put one vessel's catches into the other's units."""

    factors: Source
    """The folder of a `calibrate` run, or a table of published factors."""
    columns: dict[FactorColumn, str] = {}
    """The names that a published table has for these columns."""
    vessel: Vessels
    to: Literal["old", "new"] = "old"
    """Whose units the catches end up in."""
    count: Column | None = None
    weight: Column | None = None
    species: Column | None = None
    """By default every row is of the `target`."""
    season: Column | None = None
    length: Column | None = None
    round: bool = False
    """Round converted counts to whole fish."""
    unmatched: Literal["error", "keep"] = "error"
    """What becomes of a catch that has no factor."""
    includes_effort: bool | None = None
    """Whether the factors cover the difference in tow duration or swept area."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not (self.count or self.weight):
            raise ValueError("name the column to convert as `count`, `weight` or both.")
        self.vessel.require("new" if self.to == "old" else "old", because="under `vessel`")
        return self


class Step(Section):
    """One step: exactly one of these keys."""

    keep: Expression | None = None
    rename: dict[Column, str] | None = None
    derive: dict[str, Expression] | None = None
    bin: Bin | None = None
    recode: Recode | None = None
    fishing_year: FishingYear | None = None
    season: Season | None = None
    exclude_periods: Periods | None = None
    mark_periods: MarkPeriods | None = None
    core_vessels: CoreVessels | None = None
    trim: Trim | None = None
    keep_single: KeepSingle | None = None
    target_share: TargetShare | None = None
    join: Join | None = None
    convert: Convert | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("a step has exactly one key. Start each step with `- `.")
        return self

    @property
    def action(self) -> tuple[str, Any]:
        """The step's name and its settings."""
        return next((name, value) for name, value in self if value is not None)
