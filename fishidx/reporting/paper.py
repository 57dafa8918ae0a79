"""The working paper: its sections and its own tables, from whatever results there are."""

from dataclasses import dataclass, field

import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import find_labels
from fishidx.base.messages import warn
from fishidx.base.text import listing, plural, suggest
from fishidx.reporting import checklist
from fishidx.reporting.checklist import Check
from fishidx.reporting.confidential import without_private_findings
from fishidx.reporting.content import Section
from fishidx.reporting.groups import Group, in_full, split_groups
from fishidx.reporting.revision import (
    Earlier,
    large_revisions,
    on_common_scale,
    revision_table,
    spec_changes,
    version_change,
)
from fishidx.reporting.sections.audit import audit_section, findings_of
from fishidx.reporting.sections.calibration import calibration_section
from fishidx.reporting.sections.index import IndexPage
from fishidx.reporting.sections.overview import batch_section
from fishidx.reporting.sections.provenance import provenance_section
from fishidx.reporting.sections.simulation import simulation_section
from fishidx.reporting.sections.species import species_section
from fishidx.spec.settings.report import Report
from fishidx.tables.runs.stored import StoredRun


@dataclass
class Paper:
    settings: Report
    name: str  # of this analysis, among its sensitivity runs
    earlier: Earlier | None
    others: list[Earlier]
    sections: list[Section] = field(default_factory=list)
    pieces: dict[str, list[pd.DataFrame]] = field(default_factory=dict)

    def write(self, runs: dict[str, StoredRun]) -> None:
        if self.settings.confidential:
            runs = {command: without_private_findings(run) for command, run in runs.items()}
        if (found := findings_of(runs)) is not None:
            self.sections.append(audit_section(found, runs))
            self.pieces["audit"] = [found.drop(columns="finding")]
        writers = {
            "standardize": self._indices,
            "select-species": self._species,
            "calibrate": self._calibration,
            "simulate": self._simulation,
        }
        for command, run in runs.items():
            writers[command](run)
        self.sections.append(provenance_section(runs))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.concat(own, ignore_index=True) for name, own in self.pieces.items()}

    def _keep(self, name: str, group: str, table: pd.DataFrame) -> None:
        self.pieces.setdefault(name, []).append(
            table.assign(group=group or None)[["group", *table.columns]]
        )

    def _checked(self, command: str, group: str, checks: list[Check]) -> list[Check]:
        self._keep(
            "checklist",
            group,
            pd.DataFrame(checks).assign(subcommand=command)[["subcommand", *checks[0]]],
        )
        return checks

    def _indices(self, run: StoredRun) -> None:
        groups = split_groups(run, "index")
        pages = [self._index_page(run, group) for group in groups if not group.failure("index")]
        for group in (group for group in groups if group.failure("index")):
            failed = checklist.check(
                "Fit",
                True,
                str(group.failure("index")),
                "",
                "Mend the cause, or leave the group out.",
            )
            self._checked("standardize", group.name, [failed])
        names = [group.name for group in groups]
        shown = in_full(names, self.settings.groups)
        if run.group_columns:
            if absent := [
                own for own in self.settings.groups or [] if find_labels([own], names)[0] < 0
            ]:
                raise SpecError(
                    f"the batch has no group `{absent[0]}`. {suggest(absent[0], names)}"
                )
            self.sections.append(batch_section(groups, self.tables["checklist"], len(shown)))
        pages = [page for page in pages if page.group.name in shown]
        self.sections += [section for page in pages for section in page.sections()]

    def _index_page(self, run: StoredRun, group: Group) -> IndexPage:
        assert run.spec.standardize is not None
        checks = checklist.index_checks(group.tables)
        page = IndexPage(
            group, run.spec.standardize, self.settings, run.spec.select_species, checks
        )
        self._compare(run, page)
        self._overlay(page)
        said = [
            text
            for text in run.record["warnings"]
            if all(f"`{k}` {v}" in text for k, v in group.keys.items())
        ]
        finding = f"{plural(len(said), 'warning')}. The first: {said[0]}" if said else ""
        page.checks.append(
            checklist.check(
                "Warnings",
                said,
                finding,
                "The fit gave no warning.",
                "Read them all, under Provenance.",
            )
        )
        self._checked("standardize", group.name, page.checks)
        return page

    def _compare(self, run: StoredRun, page: IndexPage) -> None:
        if self.earlier is None:
            return
        group, before = page.group, self.earlier.matching(page.group)
        changed = spec_changes(self.earlier.spec, run.spec) if self.earlier.spec else None
        upgrade = version_change(self.earlier.version, run.version)
        table = revision_table(group, before, changed, upgrade) if before else None
        subject = f"The index of {group.name}" if group.keys else "The index"
        if table is None:
            warn(f"{subject} shares no year with {self.earlier.name}, so they are not compared.")
            return
        limit, cause = self.settings.max_revision_pct, table["cause"].iloc[0]
        large = large_revisions(table, limit)
        finding = (
            f"revised by more than {limit:g}% in {listing(large)}, against {self.earlier.name}. "
            f"What changed: {cause}."
        )
        if large:
            warn(f"{subject} is {finding}")
        fine = (
            f"No year moved by more than {table['revision_pct'].abs().max():.1f}%. What changed: "
            f"{cause}."
        )
        page.checks.append(
            checklist.check(
                "Revision",
                large,
                f"It is {finding}",
                fine,
                "Explain the revision before the index is used.",
            )
        )
        page.revision, page.earlier_name = table, self.earlier.name
        self._keep("revision", group.name, table)

    def _overlay(self, page: IndexPage) -> None:
        series = {self.name: page.group.tables["index"]}
        for other in self.others:
            same = other.matching(page.group)
            for own in (
                [same]
                if same
                else [g for g in other.groups[:8] if not g.failure("index") and not page.group.keys]
            ):
                name = other.name if same else f"{other.name}: {own.name}"
                series[name if name not in series else f"{name} ({len(series)})"] = own.tables[
                    "index"
                ]
        if len(series) < 2:
            return
        if (table := on_common_scale(series)) is None:
            warn("The sensitivity runs share no year, so they are not overlaid.")
            return
        page.sensitivity = table.melt(
            var_name="run", value_name="scaled", ignore_index=False
        ).reset_index()[["run", "year", "scaled"]]
        self._keep("sensitivity", page.group.name, page.sensitivity)

    def _species(self, run: StoredRun) -> None:
        assert run.spec.select_species is not None
        groups = [
            group for group in split_groups(run, "species") if "classification" in group.tables
        ]
        shown = in_full([group.name for group in groups], self.settings.groups) or [groups[0].name]
        for group in groups:
            checks = self._checked(
                "select-species", group.name, checklist.species_checks(group.tables)
            )
            if group.name in shown:
                self.sections.append(species_section(group, run.spec.select_species, checks))

    def _calibration(self, run: StoredRun) -> None:
        assert run.spec.calibrate is not None
        checks = self._checked("calibrate", "", checklist.calibration_checks(run.tables))
        self.sections.append(
            calibration_section(run.tables, run.spec.calibrate, self.settings, checks)
        )

    def _simulation(self, run: StoredRun) -> None:
        assert run.spec.simulate is not None
        checks = self._checked("simulate", "", checklist.simulation_checks(run.tables))
        self.sections.append(
            simulation_section(run.tables, run.spec.simulate, checks, self.settings.groups)
        )
