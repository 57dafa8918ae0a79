"""Under `standardize`: what a row stands for, and what an area does."""

from typing import Annotated

from pydantic import Field

from fishidx.spec.fields import Column, Label, Section


class RowWeights(Section):
    """[A column of weights](standardize.md#weights-of-rows), under the key that says their kind."""

    sets: Column | None = None
    """The column that says how many sets or tows a row sums up."""
    sampling: Column | None = None
    """The column that is in proportion to one over the row's probability of being sampled."""

    def check(self) -> None:
        self.one_of("sets", "sampling")

    @property
    def kind(self) -> str:
        return "sets" if self.sets else "sampling"


class Areas(Section):
    """Weights by area, without a grid file."""

    column: Column
    """The column that names each trip's area."""
    area: Column | None = None
    """The column with the size of that area."""
    table: dict[Label, Annotated[float, Field(ge=0)]] = {}
    """Each area's size by its name, in place of `area`. With neither, the areas weigh the same."""

    def check(self) -> None:
        if self.area and self.table:
            self.one_of("area", "table")
