"""`selection` under `standardize`."""

from typing import Annotated, Literal

from pydantic import Field

from fishidx.spec.fields import FormulaText, Inapplicable, Listed, OnlyFor, PerPart, Section, Share


# It has a name so that it is sent to other processes by reference.
class Candidates(PerPart[Listed[FormulaText]]):
    """The terms to choose among, which may be interactions."""


class Selection(Section):
    """Choose terms to add to the formula, for each part."""

    method: Literal["forward", "backward", "sequential", "aic"]
    """[How the terms are chosen](standardize.md#selecting-terms)."""
    candidates: Candidates = Field({}, validate_default=True)
    interactions: Literal["all", "year", "none"] = "none"
    """Also try `all` two-way interactions, or those with the `year`."""
    year_interactions: Literal["random", "fixed"] = "random"
    """How a chosen interaction with the year enters the final fit."""
    empty_cells: Literal["skip", "test"] = "skip"
    """With `test`, a year interaction that will be random is tested despite empty cells."""
    p_enter: Annotated[Share, OnlyFor("forward")] = 0.05
    """The largest likelihood-ratio p that lets a term in."""
    min_reduction_pct: Annotated[float, OnlyFor("forward")] = 1.0
    """The least percentage by which a term must cut the deviance per degree of freedom."""
    type3_guard: Annotated[bool, OnlyFor("forward")] = False
    """Refuse an interaction that makes a main effect's Type III test insignificant."""
    p_stay: Annotated[Share, OnlyFor("backward")] = 0.10
    """The largest Type III p that lets a term stay."""
    min_explained_pct: Annotated[float, OnlyFor("sequential")] = 5.0
    """The least percentage of the explained deviance that a term must account for."""
    criterion: Annotated[Literal["aic", "bic"], OnlyFor("aic")] = "aic"
    """The information criterion to minimise."""

    def check(self) -> None:
        if self.interactions == "none" and not any(dict(self.candidates).values()):
            raise ValueError(
                "there is nothing to select from. Give `candidates` or `interactions`."
            )

    def inapplicable(self) -> Inapplicable:
        yield from super().inapplicable()
        listed = [text for _, texts in self.candidates for text in texts or []]
        if self.interactions == "none" and not any(set(text) & set(":*/^") for text in listed):
            yield "year_interactions empty_cells", "no interaction is tried"
            if self.method == "forward":
                yield "type3_guard", "no interaction is tried"
        elif self.year_interactions == "fixed":
            yield "empty_cells", "a fixed interaction cannot have empty cells"
