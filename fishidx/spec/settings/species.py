"""The `select_species` section."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, WrapValidator

from fishidx.spec.fields import Column, Label, Listed, OnlyFor, Positive, Section, Seed, Share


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


Cutoff = Annotated[Literal["balance", "min-error"] | Share, WrapValidator(_one_error)]
NewColumn = Annotated[Label, AfterValidator(_named)]


class SelectSpecies(Section):
    """Which trips could have caught the target, or what they were after, by what they caught."""

    method: Literal["association", "stephens-maccall", "clusters", "components"]
    """[The first two select trips, and the last two describe targeting](select-species.md)."""
    year: Column | None = None
    """The column of years, for the share kept by year. The default is that of `standardize`."""
    by: Listed[Column] = []
    """Columns of regions. The selection is made in each region on its own."""
    threshold: Annotated[Positive, OnlyFor("association")] = 3.0
    """The least association statistic of an associated species."""
    min_trips: Annotated[int, OnlyFor("association")] = Field(50, ge=1)
    """Species on fewer trips are not judged."""
    min_share: Annotated[Share, OnlyFor("stephens-maccall")] = 0.01
    """Species on a smaller share of the trips are not used."""
    cutoff: Annotated[Cutoff, OnlyFor("stephens-maccall")] = "balance"
    """Keep as many trips as are positive, misclassify the fewest, or cut at this probability."""
    keep_positive: Annotated[bool, OnlyFor("stephens-maccall")] = False
    """Also keep every trip that caught the target."""
    clusters: Annotated[int, OnlyFor("clusters")] = Field(4, ge=2, le=50)
    """The number of clusters to find."""
    keep_clusters: Annotated[Listed[Label], OnlyFor("clusters")] = []
    """Keep only the trips of these clusters, by name. By default all are kept."""
    seed: Annotated[Seed, OnlyFor("clusters")] = 1
    """The seed of the search for clusters."""
    components: Annotated[int, OnlyFor("components")] = Field(2, ge=1, le=30)
    """The number of principal components that become columns."""
    catch_share: Annotated[float, OnlyFor("clusters", "components")] = Field(0.95, gt=0, le=1)
    """Use the species that make up this share of the catch."""
    count_target: Annotated[bool, OnlyFor("clusters", "components")] = False
    """Count the target's own share in the catch composition."""
    into: Annotated[NewColumn | None, OnlyFor("clusters", "components")] = None
    """The new column (by default `cluster`), or the stem of `pc1`, `pc2` and so on (`pc`)."""

    @property
    def is_targeting(self) -> bool:
        return self.method in ("clusters", "components")

    @property
    def made(self) -> list[str]:
        """The columns that the trips gain, for `standardize` to use."""
        if self.method == "components":
            return [f"{self.into or 'pc'}{i + 1}" for i in range(self.components)]
        return [self.into or "cluster"] if self.method == "clusters" else []
