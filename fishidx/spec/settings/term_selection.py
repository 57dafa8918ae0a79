"""`selection` under `standardize`."""

from typing import Literal, Self

from pydantic import Field, model_validator

from fishidx.spec.fields import (
    FormulaText,
    Listed,
    PerPart,
    Section,
    Share,
)


# It has a name so that it is sent to other processes by reference.
class Candidates(PerPart[Listed[FormulaText]]):
    """The terms to choose among."""


class Selection(Section):
    """Choose terms to add to the formula, for each part."""

    method: Literal["forward", "backward", "sequential", "aic"]
    candidates: Candidates = Field({}, validate_default=True)
    interactions: Literal["all", "year", "none"] = "none"
    year_interactions: Literal["random", "fixed"] = "random"
    """How a chosen interaction with the year enters the final fit."""
    empty_cells: Literal["skip", "test"] = "skip"
    """With `test`, a year interaction that will be random is tested despite empty cells."""
    p_enter: Share = 0.05
    """forward: the largest likelihood-ratio p that lets a term in."""
    min_reduction_pct: float = 1.0
    """forward: the least cut in deviance per degree of freedom."""
    type3_guard: bool = False
    """forward: refuse an interaction that makes a main effect's Type III test insignificant."""
    p_stay: Share = 0.10
    """backward: the largest Type III p that lets a term stay."""
    min_explained_pct: float = 5.0
    """sequential: the least share of the explained deviance."""
    criterion: Literal["aic", "bic"] = "aic"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.interactions == "none" and not any(dict(self.candidates).values()):
            raise ValueError(
                "there is nothing to select from. Give `candidates` or `interactions`."
            )
        return self
