"""The types that the spec's sections are made of."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any, ClassVar, Generic, Self, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from fishidx.base import syntax
from fishidx.base.errors import SpecError
from fishidx.models.formula import parse_formula, right_hand_side
from fishidx.spec.document import Written

T = TypeVar("T")
Inapplicable = Iterator[tuple[str, str]]  # dotted keys, with spaces between them, and the reason


class OnlyFor:
    """Marks a key that only these values of its section's `method` use."""

    def __init__(self, *methods: str) -> None:
        self.methods = methods

    def __str__(self) -> str:
        return " and ".join(f"`{method}`" for method in self.methods)


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        coerce_numbers_to_str=True,
        allow_inf_nan=False,
        defer_build=True,
    )
    # The keys that a bare value fills in: `data: trips.csv` is `data: {path: trips.csv}`.
    shorthand: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _expand(cls, value: Any) -> Any:
        if isinstance(value, dict):  # an empty key is an absent one
            return {k: v for k, v in value.items() if v is not None or k not in cls.model_fields}
        if cls.shorthand and value is not None and not isinstance(value, cls):
            return dict.fromkeys(cls.shorthand, value)
        return value

    @model_validator(mode="after")
    def _checked(self) -> Self:
        self.check()
        return self

    @classmethod
    def __get_pydantic_json_schema__(cls, core: Any, handler: Any) -> Any:
        schema = handler(core)
        if cls.shorthand:  # `properties` constrains objects only, so the short form passes
            handler.resolve_ref_schema(schema)["type"] = ["object", "array", "string", "number"]
        return schema

    def check(self) -> None:
        """Raise a ValueError where keys that are each valid do not go together."""

    def inapplicable(self) -> Inapplicable:
        """The keys that the section's other settings leave with nothing to do."""
        for key, field in type(self).model_fields.items():
            for mark in field.metadata:
                if isinstance(mark, OnlyFor) and dict(self)["method"] not in mark.methods:
                    yield key, f"it is for {mark}"

    def require(self, *keys: str, because: str) -> None:
        for key in keys:
            if getattr(self, key) in (None, [], {}):
                raise ValueError(f"`{key}` is needed {because}.")

    def one_of(self, *keys: str) -> None:
        if sum(getattr(self, key) not in (None, [], {}) for key in keys) != 1:
            raise ValueError(f"give exactly one of {', '.join(f'`{key}`' for key in keys)}.")


def inapplicable_under(name: str, section: Section | None) -> Inapplicable:
    """The inapplicable keys of a section, as the section above it names them."""
    for keys, reason in section.inapplicable() if section else ():
        yield " ".join(f"{name}.{key}" for key in keys.split()), reason


class NamesColumns(str):
    """Text that refers to columns. Marking it lets the reader load only those in use."""

    def columns(self) -> list[str]:
        return [str(self)]


class _Calculation(NamesColumns):
    def columns(self) -> list[str]:
        try:
            return [str(self), *syntax.names(right_hand_side(self))]
        except SpecError:
            return [str(self)]  # a column such as `Number Observed`


class InputPath(str):
    """The absolute path, or glob, of something that the run reads."""


def _parsed_by(parser: Callable[[str], object]) -> AfterValidator:
    def check(text: str) -> str:
        try:
            parser(text)
        except SpecError as error:
            raise ValueError(str(error)) from error
        return _Calculation(text)

    return AfterValidator(check)


def _absolute(value: Any) -> Any:
    if not isinstance(value, str | os.PathLike):
        return value
    text = os.fspath(value).replace("\\", "/")
    if "\0" in text or not text.strip():
        raise ValueError("this is not a path.")
    folder = value.location.folder if isinstance(value, Written) else Path.cwd()
    return Path(os.path.normpath(folder / os.path.expanduser(text))).as_posix()  # noqa: PTH111


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


class _OneOrMany:
    def __get_pydantic_json_schema__(self, core: Any, handler: Any) -> Any:
        schema = handler(core)
        return {"anyOf": [schema["items"], schema]}


_SCALAR = WithJsonSchema({"type": ["string", "number", "boolean"]})
Label = Annotated[str, _SCALAR]
Column = Annotated[str, Field(min_length=1), AfterValidator(NamesColumns), _SCALAR]
Expression = Annotated[str, _parsed_by(syntax.parse), _SCALAR]
Amount = Annotated[str, AfterValidator(_Calculation), _SCALAR]  # a column, or else an expression
FormulaText = Annotated[str, _parsed_by(parse_formula)]
OutputPath = Annotated[str, BeforeValidator(_absolute)]
FilePath = Annotated[str, BeforeValidator(_absolute), AfterValidator(InputPath)]
Listed = Annotated[list[T], BeforeValidator(_listed), _OneOrMany()]
Share = Annotated[float, Field(ge=0, le=1)]
Positive = Annotated[float, Field(gt=0)]
Seed = Annotated[int, Field(ge=0)]


class PerPart(Section, Generic[T]):
    """One value for both parts of a delta model, or one for each."""

    shorthand = ("presence", "positive")
    presence: T | None = None
    """The value for the model of whether there is a catch."""
    positive: T | None = None
    """The value for the model of the positive catches. A one-part family follows this."""

    def of(self, part: str) -> T | None:
        """The single part of a one-part family follows `positive`."""
        return self.presence if part == "presence" else self.positive


def leaves(value: Any) -> Iterator[Any]:
    """Every key and value in a piece of the spec."""
    if isinstance(value, BaseModel):
        value = [item for _, item in value]
    elif isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list | tuple):
        for item in value:
            yield from leaves(item)
    else:
        yield value


def columns_named(*pieces: Any) -> list[str]:
    """Every column that these pieces of the spec could read."""
    texts = [leaf for leaf in leaves(pieces) if isinstance(leaf, NamesColumns)]
    return list(dict.fromkeys(name for text in texts for name in text.columns()))
