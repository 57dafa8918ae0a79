"""The working paper: its sections and its own tables, from whatever results there are."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.labels import find_labels
from fishidx.base.messages import warn
from fishidx.base.text import listing, plural, suggest
from fishidx.reporting import checklist, revision
from fishidx.reporting.bridge import Bridge
from fishidx.reporting.checklist import Check, check
from fishidx.reporting.confidential import main_table, without_private_findings
from fishidx.reporting.content import Block, Methods, Paragraph, Section, plots_of
from fishidx.reporting.groups import Group, detailed_groups, split_groups
from fishidx.reporting.page import GroupPage
from fishidx.reporting.prose.preparation import data_methods, log_in_words
from fishidx.reporting.revision import Earlier
from fishidx.reporting.sections import opening
from fishidx.reporting.sections.audit import audit_section, findings_of
from fishidx.reporting.sections.calibration import calibration_section
from fishidx.reporting.sections.index import IndexPage
from fishidx.reporting.sections.overview import batch_summary
from fishidx.reporting.sections.sampled import log_table
from fishidx.reporting.sections.simulation import simulation_section
from fishidx.reporting.sections.species import species_section
from fishidx.spec.columns import vessel_columns
from fishidx.spec.settings.report import Report
from fishidx.tables.runs.stored import StoredRun


@dataclass
class Paper:
    settings: Report
    name: str  # of this analysis, among its sensitivity runs
    earlier: Earlier | None
    others: list[Earlier]
    bridge: list[Earlier] = field(default_factory=list)  # the steps before this run
    censored: Callable[[str], str] = str  # takes the names of thin levels out of a sentence
    sections: list[Section] = field(default_factory=list)
    pages: list[GroupPage] = field(default_factory=list)  # of a batch
    lead: list[Block] = field(default_factory=list)  # what opens the report
    pieces: dict[str, list[pd.DataFrame]] = field(default_factory=dict)

    def write(self, runs: dict[str, StoredRun]) -> None:
        if self.settings.confidential:
            runs = {command: without_private_findings(run) for command, run in runs.items()}
        if (findings := findings_of(runs)) is not None:
            self.sections.append(audit_section(findings, runs))
            self.pieces["audit"] = [findings.drop(columns="finding")]
        writers = {
            "standardize": self._indices,
            "select-species": self._species,
            "calibrate": self._calibration,
            "simulate": self._simulation,
        }
        for command, run in runs.items():
            withheld = run.record.get("withheld_groups", 0)
            if not withheld or len(run.tables[main_table(run)]):
                writers[command](run)
            if levels := run.record.get("withheld_levels"):
                text = (
                    f"Tables and figures leave out {plural(levels, 'level')} of factors, classes "
                    f"or regions that fewer than {self.settings.min_vessels} vessels have."
                )
                self.sections.append(Section("Confidentiality", [Paragraph(text)], "appendix"))
            if withheld:
                self._say_withheld(command, withheld)
        attention = opening.open_findings(findings)
        attention += opening.queries_of_groups(self.tables["checklist"])
        attention += opening.other_warnings(runs)
        self.sections = opening.whole_page(self.lead, attention, self.sections, runs)

    def _say_withheld(self, command: str, groups: int) -> None:
        text = (
            f"The results of {plural(groups, 'group')} are withheld, since they are from fewer "
            f"than {self.settings.min_vessels} vessels. The result folder has them."
        )
        self.lead.append(Paragraph(text))
        step = (
            "Join the groups, or set `confidential: false` under `report` if the data are public."
        )
        self._checked(command, "", [check("Confidentiality", True, text, step)])

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {name: pd.concat(piece, ignore_index=True) for name, piece in self.pieces.items()}

    def _keep(self, name: str, group: str, table: pd.DataFrame) -> None:
        table = table.assign(group=group or None)[["group", *table.columns]]
        self.pieces.setdefault(name, []).append(table)

    def _checked(self, command: str, group: str, checks: Iterable[Check]) -> list[Check]:
        """Add these to the table `checklist`."""
        rows = list(checks)
        table = pd.DataFrame([{"subcommand": command} | row for row in rows])
        self._keep("checklist", group, table)
        return rows

    def _indices(self, run: StoredRun) -> None:
        groups = split_groups(run, "index")
        pages = [self._index_page(run, group) for group in groups if not group.failure("index")]
        for group in groups:
            if failure := group.failure("index"):
                failed = check("Fit", True, failure, "Mend the cause, or leave the group out.")
                self._checked("standardize", group.name, [failed])
        if run.group_columns:
            self._batch(run, groups, pages)
        else:
            self.lead += pages[0].lead()
            self.sections += pages[0].sections()

    def _batch(self, run: StoredRun, groups: list[Group], pages: list[IndexPage]) -> None:
        names = [group.name for group in groups]
        for name in self.settings.groups or []:
            if find_labels([name], names)[0] < 0:
                raise SpecError(f"the batch has no group `{name}`. {suggest(name, names)}")
        fitted = {page.group.name for page in pages}
        shown = fitted.intersection(detailed_groups(names, self.settings.groups))
        lead, summary = batch_summary(groups, self.tables["checklist"], len(shown))
        self.lead += lead
        self.sections.append(summary)
        by_number = {page.group.number: page for page in pages}
        for group in groups:
            page = by_number.get(group.number)
            sections = page.sections(with_lead=True) if page and group.name in shown else []
            self.sections += sections
            make = functools.partial(_group_sections, group, page, _about(group, run))
            figures = tuple(plot.name for plot in plots_of(sections))
            self.pages.append(GroupPage(group.page_name, group.name, make, figures))

    def _private(self, run: StoredRun) -> set[str]:
        return vessel_columns(run.spec) if self.settings.confidential else set()

    def _index_page(self, run: StoredRun, group: Group) -> IndexPage:
        checks, private = checklist.index_checks(group.tables), self._private(run)
        page = IndexPage(group, run.spec, self.settings, private, checks, self.censored)
        self._compare(run, page)
        self._overlay(page)
        self._bridge(run, page)
        said = list(filter(group.is_subject_of, run.record["warnings"]))
        finding = f"{plural(len(said), 'warning')}. The first: {said[0]}" if said else ""
        step = "Read them all, under Provenance."
        page.checks.append(check("Warnings", said, finding, step, "The fit gave no warning."))
        self._checked("standardize", group.name, page.checks)
        return page

    def _compare(self, run: StoredRun, page: IndexPage) -> None:
        if self.earlier is None:
            return
        group, before = page.group, self.earlier.matching(page.group)
        changed = revision.spec_changes(self.earlier.spec, run.spec) if self.earlier.spec else None
        upgrade = revision.version_change(self.earlier.version, run.version)
        table = revision.revision_table(group, before, changed, upgrade) if before else None
        subject = f"The index of {group.name}" if group.keys else "The index"
        if table is None:
            warn(f"{subject} shares no year with {self.earlier.name}, so they are not compared.")
            return
        limit, cause = self.settings.max_revision_pct, table["cause"].iloc[0]
        large = revision.large_revisions(table, limit)
        if large:
            text = f"by more than {limit:g}% in {listing(large)}, against {self.earlier.name}"
            warn(f"{subject} is revised {text}. What changed: {cause}.")
            finding = f"It is revised {text}."
        else:
            finding = f"No year moved by more than {table['revision_pct'].abs().max():.1f}%."
        step = "Explain the revision before the index is used."
        page.checks.append(check("Revision", large, f"{finding} What changed: {cause}.", step))
        page.revision, page.earlier_name = table, self.earlier.name
        self._keep("revision", group.name, table)

    def _overlay(self, page: IndexPage) -> None:
        series = {self.name: page.group.tables["index"]}
        for other in self.others:
            if same := other.matching(page.group):
                runs = [(other.name, same)]
            else:  # a single index is overlaid with the first groups of a batch
                groups = [] if page.group.keys else other.groups[:8]
                runs = [(f"{other.name}: {g.name}", g) for g in groups if not g.failure("index")]
            for name, run in runs:
                unique = f"{name} ({len(series)})" if name in series else name
                series[unique] = run.tables["index"]
        if len(series) < 2:
            return
        if (table := revision.on_common_scale(series)) is None:
            warn("The sensitivity runs share no year, so they are not overlaid.")
            return
        rows = table.melt(var_name="run", value_name="scaled", ignore_index=False).reset_index()
        page.sensitivity = rows[["run", "year", "scaled"]]
        self._keep("sensitivity", page.group.name, page.sensitivity)

    def _bridge(self, run: StoredRun, page: IndexPage) -> None:
        this = Earlier(self.name, [page.group], run.spec, run.version)
        if self.bridge and (bridge := Bridge.of([*self.bridge, this], page.group)):
            page.bridge = bridge
            self._keep("bridge", page.group.name, bridge.series)
            self._keep("bridge_steps", page.group.name, bridge.steps)

    def _species(self, run: StoredRun) -> None:
        assert run.spec.select_species is not None
        groups = [g for g in split_groups(run, "species") if "classification" in g.tables]
        names = [group.name for group in groups]
        shown = detailed_groups(names, self.settings.groups) or names[:1]
        if not self.lead:  # else the index has told of these trips
            self.lead.append(opening.species_lead(run.tables))
            self.sections += self._preparation(run, "trip")
        for group in groups:
            checks = list(checklist.species_checks(group.tables))
            self._checked("select-species", group.name, checks)
            if group.name in shown:
                section = species_section(group, run.spec.select_species, checks, self.settings)
                self.sections.append(section)

    def _calibration(self, run: StoredRun) -> None:
        assert run.spec.calibrate is not None
        checks = self._checked("calibrate", "", checklist.calibration_checks(run.tables))
        section = calibration_section(run.tables, run.spec.calibrate, self.settings, checks)
        self.sections += [section, *self._preparation(run, "row")]
        self.lead.append(opening.calibration_lead(run.tables))

    def _preparation(self, run: StoredRun, noun: str) -> list[Section]:
        """Of a run that has no index to tell it. Several targets have a log each."""
        log, private, sections = run.tables["data_log"], self._private(run), []
        first = next(iter(run.spec.target), None)
        logs = log.groupby("target", sort=False) if "target" in log else [(first, log)]
        for target, rows in logs:
            steps = log_in_words(rows, run.spec, private, self.censored)
            methods = Methods("Data", data_methods(steps, run.spec, target, private, noun))
            table = log_table(steps, noun) if len(steps) > 1 else []
            group = str(target) if "target" in log else ""
            sections.append(Section("Preparation", [methods, *table], group=group))
        return sections

    def _simulation(self, run: StoredRun) -> None:
        assert run.spec.simulate is not None
        self.lead.append(opening.simulation_lead(run.tables))
        checks = self._checked("simulate", "", checklist.simulation_checks(run.tables))
        section = simulation_section(run.tables, run.spec.simulate, checks, self.settings.groups)
        self.sections.append(section)


def _about(group: Group, run: StoredRun) -> StoredRun:
    """As much of the run as a group's page needs beside its own tables."""
    said = {kind: list(filter(group.shares_in, run.record[kind])) for kind in ("warnings", "notes")}
    tables = {name: table for name, table in run.tables.items() if name.startswith("audit")}
    return replace(run, record=run.record | said, tables=tables)


def _group_sections(group: Group, page: IndexPage | None, run: StoredRun) -> list[Section]:
    runs = {"standardize": run}
    findings = findings_of(runs, group.keys)
    audit = [] if findings is None else [audit_section(findings, runs)]
    if page is None:
        failure = [("Fit", str(group.failure("index")))]
        lead: list[Block] = [Paragraph("This group has no index.")]
        return opening.whole_page(lead, failure + opening.open_findings(findings), audit, runs)
    attention = opening.open_findings(findings) + opening.queries(page.checks)
    return opening.whole_page(page.lead(), attention, audit + page.sections(), runs)
