"""The whole spec."""

from typing import Self

from pydantic import model_validator

from fishidx.base.text import name_key
from fishidx.spec.fields import FilePath, Label, Listed, OutputPath, Section, columns_named
from fishidx.spec.settings.audit import Audit
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.sources import Catches, Source
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import Standardize
from fishidx.spec.settings.steps import Step


class Spec(Section):
    """One fishidx analysis."""

    extends: FilePath | None = None
    """A base spec. Its keys hold wherever this one gives no other."""
    output: OutputPath | None = None
    """Where results go. By default out/<name of the spec>, beside the spec."""
    data: Source | None = None
    """A row per trip, set or tow."""
    catches: Catches | None = None
    target: Listed[Label] = []
    """Makes the column `catch`. A list gives one result for each species."""
    prepare: list[Step] = []
    audit: Audit | None = None
    select_species: SelectSpecies | None = None
    standardize: Standardize | None = None
    calibrate: Calibrate | None = None
    simulate: Simulate | None = None
    report: Report | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.select_species:
            self.require("catches", "target", because="for `select_species`")
            if not (self.select_species.year or self.standardize):
                raise ValueError("`year` is needed under `select_species`.")
        if len(set(self.target)) < len(self.target):
            raise ValueError("`target` lists a species twice.")
        if self.standardize and "trips" in self.standardize.index.bootstrap.reselect:
            self.require("select_species", because="for `reselect: trips`")
            if self.select_species and self.select_species.is_targeting:
                raise ValueError(
                    f"`reselect: trips` does not go with `{self.select_species.method}`, which "
                    "cannot be matched from one replicate to the next. Remove it."
                )
        if self.target and self.standardize:
            self._check_target_is_used(self.standardize)
        return self

    def _check_target_is_used(self, settings: Standardize) -> None:
        used = set(map(name_key, [settings.catch, *columns_named(self.prepare)]))
        if "catch" not in used and {name_key(name) for name in self.target} != {
            name_key(settings.catch)
        }:
            raise ValueError(
                f"`target` makes the column `catch`, and `standardize` reads `{settings.catch}`, "
                "so the index would not be of the target. Remove one of the two."
            )
        if len(self.target) > 1 and "species" in map(name_key, settings.by):
            raise ValueError(
                "a list of targets already makes the column `species`. Take it out of `by`."
            )
