"""The `select_species` section."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, WrapValidator

from fishidx.spec.fields import Column, Label, Listed, Positive, Section, Seed, Share


def _one_error(value: Any, validate: Any) -> Any:
    try:
        return validate(value)
    except ValueError:
        raise ValueError(
            f"`{value}` is not `balance`, `min-error` or a probability from 0 to 1."
        ) from None


def _named(name: str) -> str:
    if not name.strip():
        raise ValueError("give a name for the new column.")
    return name


class SelectSpecies(Section):
    """Which trips could have caught the target, or what they were after, by what they caught."""

    method: Literal["association", "stephens-maccall", "clusters", "components"]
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
    clusters: int = Field(4, ge=2, le=50)
    """clusters: how many to find."""
    keep_clusters: Listed[Label] = []
    """clusters: keep only the trips of these, by name."""
    seed: Seed = 1
    """clusters: of the starts of the search."""
    components: int = Field(2, ge=1, le=30)
    """components: how many become columns."""
    catch_share: float = Field(0.95, gt=0, le=1)
    """clusters, components: use the species that make up this share of the catch."""
    count_target: bool = False
    """clusters, components: count the target's own share in the make-up."""
    into: Annotated[Label, AfterValidator(_named)] | None = None
    """The column of clusters (`cluster`), or the stem of those of components (`pc`)."""

    @property
    def is_targeting(self) -> bool:
        return self.method in ("clusters", "components")

    @property
    def made(self) -> list[str]:
        """The columns that the trips gain, for `standardize` to use."""
        if self.method == "components":
            return [f"{self.into or 'pc'}{i + 1}" for i in range(self.components)]
        return [self.into or "cluster"] if self.method == "clusters" else []
