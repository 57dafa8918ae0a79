"""Where tables come from: `data`, `catches` and the look-up tables."""

import codecs
from typing import Any, ClassVar, Literal

from pydantic import Field, field_validator

from fishidx.base.labels import label_keys
from fishidx.spec.fields import (
    Amount,
    Column,
    FilePath,
    Inapplicable,
    Label,
    Listed,
    Positive,
    Section,
)

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "pipe": "|"}
EVERY_COLUMN = "*"


class Source(Section):
    """Whatever is not given is [detected](data.md#files), and logged."""

    shorthand: ClassVar[tuple[str, ...]] = ("path",)
    path: Listed[FilePath] = []
    """A file, a glob, a folder of Parquet files, or a list of them."""
    sheet: Label | None = None
    """The sheet, R data frame, zip member, SAS data set or record type."""
    encoding: str | None = None
    """The text encoding, such as `utf-8` or `cp1252`."""
    delimiter: str | None = None
    """One character, or `comma`, `semicolon`, `tab` or `pipe`."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. The other one then separates thousands."""
    header: int | None = Field(None, ge=1)
    """The line that holds the column names."""
    footer: int | None = Field(None, ge=0)
    """How many rows at the end are not data."""
    missing: dict[str, Listed[Label]] = Field({}, json_schema_extra={"type": ["object", "array"]})
    """Further codes for a missing value, such as -999: a list, or a list for each column."""
    not_missing: Listed[Label] = []
    """Values that look like missing codes and are real, such as the area `NA`."""
    dates: Literal["day-first", "month-first", "excel", "sas"] | None = None
    """How to read dates that the column itself does not decide."""
    exact_labels: bool = False
    """Keep labels apart that differ only in letter case or leading zeros, as `FL` and `fl` do."""

    @field_validator("missing", mode="before")
    @classmethod
    def _for_every_column(cls, value: Any) -> Any:
        return value if isinstance(value, dict) else {EVERY_COLUMN: value}

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, value: str) -> str:
        value = _DELIMITER_NAMES.get(value, value)
        if len(value) != 1 or not value.isascii() or value in '"\r\n\0':
            raise ValueError("give one character, or `comma`, `semicolon`, `tab` or `pipe`.")
        return value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str) -> str:
        try:
            "".encode(value)
        except (LookupError, ValueError):
            raise ValueError(f"`{value}` is not an encoding. Try `utf-8` or `cp1252`.") from None
        return codecs.lookup(value).name


class Lengths(Section):
    """The lengths in a table of individual fish, or of numbers at length."""

    shorthand = ("column",)
    column: Column
    """The column of lengths."""
    sex: Column | None = None
    """The column of sexes, for size classes that differ by sex."""
    measured: Column | None = None
    """The number of fish measured, where `amount` is a column that has been raised already."""
    classes: dict[str, float | dict[str, float]] = {}
    """The least length of each size class, smallest first; one for each sex where they differ."""
    width: Positive | None = None
    """The width of the length-frequency bins. The default is a round number near range / 20."""

    @property
    def differ_by_sex(self) -> bool:
        return any(isinstance(limit, dict) for limit in self.classes.values())

    def check(self) -> None:
        if self.differ_by_sex:
            self.require("sex", because="for limits that differ by sex")


class Catches(Source):
    """What each trip caught: a row per trip and species, or a column per species."""

    shorthand = ()
    key: Listed[Column] = []
    """The columns that name a trip, here and in `data`."""
    species: Column | None = None
    """The column of species, in a long table."""
    amount: Amount | None = None
    """A column or an expression, in a long table. With `length` it defaults to 1 fish a row."""
    columns: Listed[str] = []
    """The species' columns in a wide table, or patterns such as `kg_*`."""
    blank: Literal["zero", "missing"] | None = None
    """What an empty cell means in a wide table."""
    carry: Listed[Column] = []
    """Trip-level columns that only this table holds. They are read before `ignore` applies."""
    ignore: Listed[Label] = []
    """Entries that are not species."""
    complexes: dict[Label, Listed[Label]] = {}
    """[Stocks with several labels](data.md#complexes): each name with its labels or columns."""
    repeats: Literal["sum", "once"] = "sum"
    """`sum` adds up a species' rows on a trip. `once` counts equal amounts once, as where each size
    category holds the trip's total. `once` does not go with `length`."""
    length: Lengths | None = None

    def check(self) -> None:
        self.one_of("species", "columns")
        if self.species or self.path:
            self.require("key", because="to join the catches to the trips")
        if self.species and not self.length:
            self.require("amount", because="to say how much each row caught")
        if self.columns and (self.amount or self.length):
            raise ValueError("`amount` and `length` go with `species`, not with `columns`.")
        if self.length and self.repeats == "once":
            raise ValueError(
                "`repeats: once` does not go with `length`, where equal rows are different fish."
            )

    @field_validator("complexes")
    @classmethod
    def _named_and_filled(cls, value: dict[str, list[str]]) -> dict[str, list[str]]:
        for (name, labels), twin in zip(value.items(), label_keys(value).duplicated(), strict=True):
            if not (name.strip() and labels):
                raise ValueError(
                    "give each complex a name and its labels, as `hakes: [red, white]`."
                )
            if twin:
                raise ValueError(f"two complexes are called `{name}`. Rename one, or join them.")
        return value

    def inapplicable(self) -> Inapplicable:
        if self.species:
            yield "blank", "it is for a table with a column for each species"
        if self.length and not self.length.differ_by_sex:
            yield "length.sex", "no size class differs by sex"
