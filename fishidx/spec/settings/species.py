"""The `select_species` section."""

from typing import Annotated, Any, Literal

from pydantic import Field, WrapValidator

from fishidx.spec.fields import Column, Listed, Positive, Section, Share


def _one_error(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError(
            f"`{value}` is not `balance`, `min-error` or a probability from 0 to 1."
        ) from None


class SelectSpecies(Section):
    """Which trips could have caught the target, judged by what else they caught."""

    method: Literal["association", "stephens-maccall"]
    year: Column | None = None
    """By default the year of `standardize`."""
    by: Listed[Column] = []
    """Make the selection in each region on its own."""
    threshold: Positive = 3.0
    """association: the least statistic of an associated species."""
    min_trips: int = Field(50, ge=1)
    """association: species on fewer trips are not judged."""
    min_share: Share = 0.01
    """stephens-maccall: species on a smaller share of the trips are not used."""
    cutoff: Annotated[Literal["balance", "min-error"] | Share, WrapValidator(_one_error)] = (
        "balance"
    )
    """stephens-maccall: keep as many trips as are positive, misclassify fewest, or a number."""
    keep_positive: bool = False
    """stephens-maccall: also keep every trip that caught the target."""
