"""The steps under `prepare`."""

import datetime
import itertools
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from fishidx.spec.fields import Column, Expression, Inapplicable, Label, Listed, Section, Share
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
    """The column of numbers."""
    into: str | None = None
    """The new column. By default it replaces `column`."""
    edges: Edges
    """The boundaries between the classes, in rising order."""
    labels: list[Label] = []
    """A name for each class. By default they are named by their edges."""
    closed: Literal["right", "left"] = "right"
    """Which end of a class holds its edge."""
    missing_as: Label | None = None
    """A level for rows with no value, such as `unknown`."""

    def check(self) -> None:
        if self.labels and not len(self.labels) == len(set(self.labels)) == len(self.edges) + 1:
            raise ValueError(f"these edges need {len(self.edges) + 1} different `labels`.")


class Recode(Section):
    """Rename or merge levels."""

    column: Column
    """The column of levels."""
    into: str | None = None
    """The new column. By default it replaces `column`."""
    map: dict[str, Label] = {}
    """Each old level with its new one."""
    groups: dict[str, Listed[Label]] = {}
    """Each new level with its old ones."""
    others: Label | None = None
    """A level for all that are not listed. By default they stay as they are."""
    missing_as: Label | None = None
    """A level for rows with no value, such as `unknown`."""

    def check(self) -> None:
        if not (self.map or self.groups or self.missing_as):
            raise ValueError("give `map`, `groups` or `missing_as`.")


class FishingYear(Section):
    """A year that starts on another day than 1 January, named by the year in which it starts."""

    date: Column
    """The column of dates."""
    starts: str
    """The month and day on which the year starts, such as `07-01`."""
    into: str = "fishing_year"
    """The new column."""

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
    """The column of dates."""
    month: Column | None = None
    """The column of months, in place of `date`."""
    seasons: dict[str, Listed[Month]]
    """Each season's name, with a list of its months."""
    into: str = "season"
    """The new column."""

    def check(self) -> None:
        self.one_of("date", "month")
        months = [month for months in self.seasons.values() for month in months]
        if twice := {month for month in months if months.count(month) > 1}:
            raise ValueError(f"month {min(twice)} is in two seasons. Keep it in one.")


class Period(Section):
    """`[start, end]` or `[start, end, region]`. Both days belong to it."""

    model_config = {"json_schema_extra": {"type": ["object", "array"]}}
    start: datetime.date
    """The first day, such as `2001-03-01`."""
    end: datetime.date
    """The last day."""
    region: Listed[Label] = []
    """The regions in which the period holds. With none, it holds everywhere."""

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

    def check(self) -> None:
        if self.end < self.start:
            raise ValueError("the period ends before it starts.")


class Periods(Section):
    """Drop the trips in some periods, such as closures or times of trip limits."""

    date: Column
    """The column of dates."""
    periods: list[Period] = []
    """The periods, each `[start, end]` or `[start, end, region]`."""
    table: Source | None = None
    """Periods in a file, with the columns `start`, `end` and optionally `region`."""
    region: Column | None = None
    """The column of the trips' regions, for periods that name one."""

    def check(self) -> None:
        if not self.table:
            self.require("periods", because="where there is no `table`")


class MarkPeriods(Periods):
    """Mark the trips in some periods with a factor."""

    into: str
    """The new column."""
    inside: Label = "closed"
    """The level of the trips within a period."""
    outside: Label = "open"
    """The level of the other trips."""


class CoreVessels(Section):
    """Keep the vessels with most years in the fishery, up to a share of the catch."""

    vessel: Column
    """The column of vessels."""
    year: Column
    """The column of years."""
    catch: Column = Field("catch", validate_default=True)
    """The column of catches."""
    share: float = Field(0.8, gt=0, le=1)
    """Vessels are kept up to the one that reaches this share of the catch."""
    min_years: int = Field(1, ge=0)
    """Of those, only the vessels with a catch in this many years are kept."""
    by: Listed[Column] = []
    """Columns of groups. Each group has core vessels of its own."""


class Trim(Section):
    """Drop the rows above a quantile."""

    columns: Listed[Column]
    """A row is dropped if it is above the quantile in any of these columns."""
    quantile: Share = 0.995
    """The quantile, as a probability."""


class KeepSingle(Section):
    """Keep the trips that report one value, such as one area."""

    shorthand = ("columns",)
    columns: Listed[Column]
    """The columns in each of which a trip must have one value."""
    key: Listed[Column] = []
    """The columns that name a trip. By default the `key` of `catches`."""


class TargetShare(Section):
    """The target's share of a trip's catch, in classes. `target_share: {}` takes the defaults."""

    into: str = "target_share"
    """The new column."""
    edges: Edges = [0.25, 0.5, 0.75]
    """The boundaries between the classes, in rising order."""


class Lag(Section):
    """How far back to look, in one of these units. The lag is on the last column of `key`."""

    years: int | None = None
    """The lag in years."""
    months: int | None = None
    """The lag in months. The last two columns of `key` are then the year and the month."""
    days: int | None = None
    """The lag in days."""

    def check(self) -> None:
        self.one_of("years", "months", "days")


class Join(Section):
    """Add columns from a look-up table."""

    table: Source
    """The look-up table."""
    key: Listed[Column] = Field(min_length=1)
    """The columns that match a trip to a row of the table."""
    columns: dict[str, str] = Field(json_schema_extra={"type": ["object", "array", "string"]})
    """The table's columns to add: a list, or each with its new name."""
    lag: Lag | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _same_names(cls, value: Any) -> Any:
        value = [value] if isinstance(value, str) else value
        return {str(name): name for name in value} if isinstance(value, list) else value

    def check(self) -> None:
        if self.lag and self.lag.months is not None and len(self.key) < 2:
            raise ValueError("a lag in months needs a `key` that ends in the year and the month.")


class Vessels(Section):
    """The column that tells the two vessels apart, and their labels."""

    column: Column
    """The column of vessels."""
    old: Listed[Label] = []
    """The labels of the old vessel."""
    new: Listed[Label] = []
    """The labels of the new vessel."""


FactorColumn = Literal[
    "species", "group", "length", "count_rho", "count_se", "biomass_rho", "biomass_se"
]


class Convert(Section):
    """[Put one vessel's catches into the other's units](calibrate.md#using-the-factors)."""

    factors: Source
    """The folder of a `calibrate` run, or a table of published factors."""
    columns: dict[FactorColumn, str] = {}
    """The names that a published table has for these columns."""
    vessel: Vessels
    to: Literal["old", "new"] = "old"
    """Whose units the catches end up in."""
    count: Column | None = None
    """The column of counts to convert."""
    weight: Column | None = None
    """The column of weights to convert."""
    species: Column | None = None
    """The column of species. By default every row is of the `target`."""
    season: Column | None = None
    """The column of each row's group, for factors that differ by season."""
    length: Column | None = None
    """The column of lengths, for factors by length."""
    round: bool = False
    """Round converted counts to whole fish."""
    unmatched: Literal["error", "keep"] = "error"
    """What becomes of a catch that has no factor."""
    includes_effort: bool | None = None
    """Whether the factors cover a difference in effort. The default is what their table says."""

    def check(self) -> None:
        if not (self.count or self.weight):
            raise ValueError("name the column to convert as `count`, `weight` or both.")
        self.vessel.require("new" if self.to == "old" else "old", because="under `vessel`")


class Step(Section):
    """A list of steps. Each has exactly one of these keys."""

    keep: Expression | None = None
    """Keep the trips for which this [expression](data.md#expressions) is true."""
    rename: dict[Column, str] | None = None
    """Each old name of a column, with its new one."""
    derive: dict[str, Expression] | None = None
    """Each new column, with its expression."""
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

    def check(self) -> None:
        if sum(value is not None for _, value in self) != 1:
            raise ValueError("a step has exactly one key. Start each step with `- `.")

    @property
    def action(self) -> tuple[str, Any]:
        """The step's name and its settings."""
        return next((name, value) for name, value in self if value is not None)

    def inapplicable(self) -> Inapplicable:
        if self.convert and not self.convert.count:
            yield "convert.round", "only a `count` is rounded"
        periods = self.exclude_periods or self.mark_periods
        if periods and not (periods.table or any(period.region for period in periods.periods)):
            yield f"{self.action[0]}.region", "no period names a region"
