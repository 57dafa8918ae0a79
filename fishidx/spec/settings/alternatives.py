"""`cross_validation` under `standardize`."""

from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field, WrapValidator

from fishidx.base import limits
from fishidx.models.families import FAMILIES
from fishidx.spec.fields import Column, FormulaText, Positive, Section, Seed
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.term_selection import Selection

STRATIFIED_MEAN = "stratified-mean"
ModelFamily: TypeAlias = Literal[tuple(FAMILIES)]  # type: ignore[valid-type]
AnyFamily: TypeAlias = Literal[(*FAMILIES, STRATIFIED_MEAN)]  # type: ignore[valid-type]
TweediePower = Annotated[float, Field(ge=1.01, le=1.99)]

MAIN = "main"  # the name of the spec's own model among the alternatives
_POSITIONS = ("x", "y", "longitude", "latitude")


def _or_false(section: type[Section]) -> WrapValidator:
    """A union would report a fault in the section as one of not being `false`."""

    def check(value: Any, handler: Any) -> Any:
        if str(value).casefold() in ("false", "no", "none"):
            return False
        return section.model_validate(value)

    return WrapValidator(check)


class Alternative(Section):
    """The keys in which a model differs from the spec's own."""

    family: ModelFamily | None = None
    """The family, in place of the main model's."""
    tweedie_power: TweediePower | None = None
    """The power at which a `tweedie` family is held."""
    formula: FormulaText | None = None
    """The terms of both parts, in place of all the main model's."""
    presence: FormulaText | None = None
    """The terms of the presence part."""
    positive: FormulaText | None = None
    """The terms of the positive part."""
    presence_link: Literal["logit", "cloglog"] | None = None
    """The link of the presence part."""
    presence_offset: bool | None = None
    """Whether the presence part has log(effort) as an offset."""
    selection: Annotated[Selection | Literal[False], _or_false(Selection)] | None = None
    """The selection of terms. `false` takes the formula as it is."""
    space: Annotated[Space | Literal[False], _or_false(Space)] | None = None
    """The keys of `space` that differ, or `false` for no fields."""

    def check(self) -> None:
        if all(value is None for _, value in self):
            raise ValueError(
                "this changes nothing. Give a key, such as `family` or `space: false`."
            )


class CrossValidation(Section):
    """[Rank models](cross-validation.md) by how well they predict held-out catches."""

    alternatives: dict[str, Alternative] = Field(min_length=1, max_length=limits.ALTERNATIVES)
    """Each model's name, with the keys that differ. The spec's own model joins them as `main`."""
    folds: int = Field(10, ge=2, le=limits.FOLDS)
    """The number of folds."""
    hold_out: Literal["trips", "vessels", "blocks"] = "trips"
    """What stays together in a fold, within each year."""
    block: Column | None = None
    """A column that names each trip's block, such as a statistical rectangle."""
    block_km: Positive | None = None
    """Or the side of square blocks, from `space`. The default is a tenth of the diagonal."""
    seed: Seed = 1
    """The seed by which the folds are dealt."""

    def check(self) -> None:
        if taken := {MAIN, "year"} & set(self.alternatives):
            raise ValueError(f"the results use `{min(taken)}` themselves. Choose another name.")
        if self.block and self.block_km:
            raise ValueError("give `block` or `block_km`, not both.")
        if (self.block or self.block_km) and self.hold_out != "blocks":
            raise ValueError("`block` and `block_km` go with `hold_out: blocks`.")


def with_main_space(section: dict[str, Any]) -> dict[str, Any]:
    """The section as written, with each alternative's `space` filled in from the main one."""
    validation, main = section.get("cross_validation"), section.get("space")
    listed = validation.get("alternatives") if isinstance(validation, dict) else None
    if not (isinstance(validation, dict) and isinstance(listed, dict) and isinstance(main, dict)):
        return section

    def filled(alternative: Any) -> Any:
        space = alternative.get("space") if isinstance(alternative, dict) else None
        if not isinstance(space, dict):
            return alternative
        replaced = _POSITIONS if set(space) & set(_POSITIONS) else ()
        return alternative | {"space": {k: v for k, v in main.items() if k not in replaced} | space}

    alternatives = {name: filled(keys) for name, keys in listed.items()}
    return section | {"cross_validation": validation | {"alternatives": alternatives}}
