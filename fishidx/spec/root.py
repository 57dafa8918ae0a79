"""The whole spec."""

from fishidx.base.text import name_key
from fishidx.spec.fields import (
    FilePath,
    Inapplicable,
    Label,
    Listed,
    OutputPath,
    Section,
    columns_named,
    inapplicable_under,
)
from fishidx.spec.settings.audit import Audit
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.sources import Catches, Source
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import Standardize
from fishidx.spec.settings.steps import Step


class Spec(Section):
    """One YAML file describes one analysis. Each subcommand reads the top and its own section."""

    extends: FilePath | None = None
    """A base spec. Mappings merge key by key, and a list replaces the base's. `output` is not
    inherited."""
    output: OutputPath | None = None
    """Where results go. The default is `out/<spec's name>`, beside the spec."""
    data: Source | None = None
    """The table with a row per trip, set or tow."""
    catches: Catches | None = None
    target: Listed[Label] = []
    """The species whose catch becomes the column `catch`. Two or more give a batch."""
    prepare: list[Step] = []
    """The steps that filter the trips and make columns, in order."""
    audit: Audit | None = None
    select_species: SelectSpecies | None = None
    standardize: Standardize | None = None
    calibrate: Calibrate | None = None
    simulate: Simulate | None = None
    report: Report | None = None

    def check(self) -> None:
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

    def _check_target_is_used(self, settings: Standardize) -> None:
        used = set(map(name_key, [settings.catch, *columns_named(self.prepare)]))
        if "catch" not in used and set(map(name_key, self.target)) != {name_key(settings.catch)}:
            raise ValueError(
                f"`target` makes the column `catch`, and `standardize` reads `{settings.catch}`, "
                "so the index would not be of the target. Remove one of the two."
            )
        if len(self.target) > 1 and "species" in map(name_key, settings.by):
            raise ValueError(
                "a list of targets already makes the column `species`. Take it out of `by`."
            )

    def inapplicable(self) -> Inapplicable:
        if self.calibrate and not (self.standardize or self.select_species):
            if self.catches and self.calibrate.count and not self.catches.carry:
                yield "catches", "`calibrate` has a `count`, and so reads its catches from `data`"
            elif self.catches and self.catches.length:
                keys = "catches.length.classes catches.length.width"
                yield keys, "`calibrate` takes the lengths as they are"
            if self.calibrate.count:
                reason = "`calibrate` gives a factor for every species"
                yield "target", f"{reason}. Choose among them with `keep`"
        if self.data and self.catches and not (self.catches.species or self.catches.path):
            for key in (*Source.model_fields, "carry", "repeats"):
                yield f"catches.{key}", "the catches are columns of `data`"
        if self.audit and self.simulate and not self.data and self.simulate.model != ["fitted"]:
            yield "audit.accept", "the study reads no trips"
        for number, step in enumerate(self.prepare):
            yield from inapplicable_under(f"prepare.{number}", step)
        for name, section in self:
            if isinstance(section, Section):
                yield from inapplicable_under(name, section)
