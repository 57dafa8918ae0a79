"""The sections of the page about one index."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import pandas as pd

from fishidx.base.text import plural
from fishidx.reporting.bridge import Bridge
from fishidx.reporting.checklist import Check
from fishidx.reporting.content import (
    Block,
    Checks,
    Folded,
    Methods,
    Paragraph,
    Plot,
    Section,
    by_part,
    first_terms,
    tabulate,
    with_tag,
)
from fishidx.reporting.figures import index as figures
from fishidx.reporting.figures.drawing import label, panels_height
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.markup import code
from fishidx.reporting.prose.methods import confidence, index_methods
from fishidx.reporting.prose.preparation import data_methods, log_in_words
from fishidx.reporting.prose.trend import range_sentence, trend_of, trend_sentence
from fishidx.reporting.sections.assumptions import assumption_blocks
from fishidx.reporting.sections.diagnostics import choice_blocks, diagnostic_blocks
from fishidx.reporting.sections.sampled import log_table, observed_blocks, sample_size_blocks
from fishidx.reporting.sections.surfaces import SpaceBlocks, smooth_blocks
from fishidx.spec.root import Spec
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.standardize import Standardize

_INDEX_COLUMNS = "year n n_positive nominal index cv cv_calibration cv_total lower upper scaled"
_INDEX_COLUMNS += " canonical_cv status"
_FITS = {"ml": "ML", "reml": "REML", "laplace": "Laplace", "firth": "Firth"}
_FITS["pseudo-likelihood"] = "Pseudo-likelihood"
_FIT_COLUMNS = "part family method n df_residual deviance pearson dispersion size power sigma q"
_FIT_COLUMNS += " loglik aic status"
_SAS_COLUMNS = "part deviance scaled_deviance pearson scaled_pearson dispersion pseudo_loglik"
_SAS_COLUMNS += " pseudo_aic"
_RESELECTION = {"term": "Term or species", "chosen": "Chosen here", "share": "Share of replicates"}
_TRIPS = {"n": "Trips"}
_SELECTION_COLUMNS = {
    "forward": "df_residual deviance reduction_pct statistic p",
    "backward": "df statistic f p aic",
    "sequential": "df deviance deviance_change explained_pct p",
    "aic": "df deviance aic bic",
}


@dataclass
class IndexPage:
    group: Group
    spec: Spec  # as it was run
    report: Report
    private: set[str]  # the columns whose levels must not be named
    checks: list[Check]
    censored: Callable[[str], str] = str
    revision: pd.DataFrame | None = None
    earlier_name: str = ""
    sensitivity: pd.DataFrame | None = None
    bridge: Bridge | None = None

    def __post_init__(self) -> None:
        assert self.spec.standardize is not None
        self.settings: Standardize = self.spec.standardize
        self.mean = "the mean of the base years" if self.settings.index.base_years else "its mean"
        self.tables = self.group.tables
        self.level = confidence(self.settings.index.z)
        self.catch_unit = label(self.report.catch_unit or self.settings.catch)
        effort = self.report.effort_unit or self.settings.effort
        self.effort_unit = label(effort or "trip")
        self.rate_unit = f"{self.catch_unit} per {self.effort_unit}" if effort else self.catch_unit
        self.least = self.report.min_vessels if self.report.confidential else 0
        index = self.settings.index
        sizes = (index.areas.area or "area") if index.areas else "cells" if index.grid else "km²"
        weights = label(index.weight or sizes)
        self.index_unit = self.rate_unit + f", times {weights}" * self.settings.index.total

    def lead(self) -> list[Block]:
        """The trend and the index, which open a page."""
        return with_tag(self._lead(), self.group.tag)

    def sections(self, with_lead: bool = False) -> list[Section]:
        log = log_in_words(self.tables["data_log"], self.spec, self.private, self.censored)
        methods = index_methods(self.settings, self.spec.select_species, self.tables, self.private)
        parts: dict[str, list[Block]] = {
            "Methods": [
                Methods("Data", data_methods(log, self.spec, self._target(), self.private, "trip")),
                *(Methods(method.topic, self.censored(method.text)) for method in methods),
            ],
            "Index": [*(self._lead() if with_lead else []), self._results(), *self._index_table()],
            "Checklist": [Checks(self.checks)],
            "Comparisons": self._comparisons() + choice_blocks(self.tables),
            "Data": log_table(log) + self._data() + self._maps(),
            "Model": self._model(),
            "Smooths": smooth_blocks(self.tables, self.level, self.least),
            "Space": SpaceBlocks(self.tables, self.rate_unit, self.index_unit, self.least).blocks(),
            "Diagnostics": diagnostic_blocks(self.tables) + assumption_blocks(self.tables),
        }
        name = self.group.name if with_lead else ""
        return [
            Section(title, with_tag(blocks, self.group.tag), group=name)
            for title, blocks in parts.items()
            if blocks
        ]

    def _target(self) -> object:
        targets = self.spec.target
        return self.group.keys.get("species") if len(targets) > 1 else next(iter(targets), None)

    def _results(self) -> Paragraph:
        index = self.tables["index"]
        n, positive, cv = index["n"].sum(), index["n_positive"].sum(), index["cv"].dropna()
        unit = "time step" if "time_step" in index else "year"
        sentences = [
            f"The index rests on {plural(n, 'trip')} in {plural((index['n'] > 0).sum(), unit)}, "
            f"of which {positive:,} ({positive / n:.0%}) had a catch.",
            range_sentence(index, self.mean) if trend_of(index) else "",  # else it is the lead
            f"Its CV ranges from {cv.min():.2f} to {cv.max():.2f}." if len(cv) > 1 else "",
        ]
        return Paragraph(" ".join(filter(None, sentences)))

    def _lead(self) -> list[Block]:
        index = self.tables["index"]
        caption = (
            f"The scaled index with its {self.level} confidence interval, and the nominal rate on "
            "the same scale."
        )
        if "canonical_cv" in index:
            caption += (
                " The canonical interval is that of the trend: it leaves out the uncertainty that "
                "all years share (Francis 1999). The grey one has all the uncertainty of the index."
            )
        draw = partial(figures.index_figure, index, self.level)
        return [Paragraph(trend_sentence(index, self.mean)), Plot("index", caption, draw)]

    def _index_table(self) -> list[Block]:
        index = self.tables["index"]
        headers = _TRIPS | {
            "nominal": f"Nominal rate ({self.rate_unit})",
            "index": f"Index ({self.index_unit})",
            "lower": f"Lower {self.level} limit",
            "upper": f"Upper {self.level} limit",
        }
        other = "cv_model" if self.settings.index.errors == "robust" else "cv_robust"
        columns = _INDEX_COLUMNS.replace(" cv ", f" cv {other} ")
        blocks = tabulate(f"The index, in {self.index_unit}.", index, columns, headers)
        if index["presence"].notna().any():
            caption = "The two parts of the index, as estimated and as observed."
            draw = partial(figures.parts_figure, index, self.rate_unit)
            blocks.append(Plot("parts", caption, draw, height=2.9))
        return blocks

    def _comparisons(self) -> list[Block]:
        blocks: list[Block] = self.bridge.blocks() if self.bridge else []
        if (revision := self.revision) is not None:
            limit, cause = self.report.max_revision_pct, revision["cause"].iloc[0]
            blocks.append(Paragraph(f"Compared with {self.earlier_name}. What changed: {cause}."))
            caption = f"The revision of each shared year. Dotted lines mark {limit:g}%."
            draw = partial(figures.revision_figure, revision, limit)
            blocks.append(Plot("revision", caption, draw, height=4.2))
            caption = "Both indices over their means in the shared years."
            headers = {"previous": "Earlier", "current": "This run"}
            blocks += tabulate(caption, revision.drop(columns="cause"), headers=headers)
        if self.sensitivity is not None:
            caption = "Sensitivity runs, each over its mean in the years that all share."
            draw = partial(figures.series_figure, self.sensitivity, "run")
            blocks.append(Plot("sensitivity", caption, draw))
        return blocks

    def _data(self) -> list[Block]:
        tables = self.tables
        missing = tables.get("missing")
        blocks = tabulate("Missing values by column and year.", missing, headers=_TRIPS)
        blocks += sample_size_blocks(tables.get("sample_sizes"))
        blocks += observed_blocks(tables, self.catch_unit, self.rate_unit, self.least)
        if (rates := first_terms(tables.get("catch_by_level"))) is not None:
            caption = "The nominal rate against each factor and covariate."
            draw = partial(figures.covariate_figure, rates, self.rate_unit)
            height = panels_height(rates["term"].nunique(), 3)
            blocks.append(Plot("covariates", caption, draw, height))
        unit = label(self.report.length_unit or "")
        if (lengths := tables.get("length_frequency")) is not None and len(lengths):
            draw = partial(figures.length_figure, lengths, unit)
            blocks.append(Plot("lengths", "Length frequencies.", draw))
        names = {"min": "Shortest", "max": "Longest", "mean": "Mean", "sd": "Standard deviation"}
        headers = {column: name + f" ({unit})" * bool(unit) for column, name in names.items()}
        return blocks + tabulate("Lengths by year.", tables.get("length_summary"), headers=headers)

    def _maps(self) -> list[Block]:
        cells, area = self.tables.get("map"), self.settings.diagnostics.map
        if cells is None or area is None:
            return []
        shown = cells[cells["n_vessels"] >= self.least]
        if shown.empty:
            text = (
                f"No map is shown: no cell has {self.least} known vessels. Name the `vessel` "
                "column under `standardize`, or use larger cells."
            )
            return [Paragraph(text)]
        years = shown["year"].nunique()
        height = panels_height(years, 4 if years <= 20 else 6, 1.3)
        blocks: list[Block] = []
        for column, unit in (("effort", self.effort_unit), ("catch", self.catch_unit)):
            caption = f"Total {column} by year in cells of {area.cell:g} degrees."
            if hidden := len(cells) - len(shown):
                caption += f" {plural(hidden, 'cell')} with fewer than {self.least} vessels"
                caption += " are left blank."
            name = f"{column.capitalize()} ({unit})"
            draw = partial(figures.map_figure, shown, column, name, area.cell)
            blocks.append(Plot(f"map_{column}", caption, draw, height))
        return blocks

    def _model(self) -> list[Block]:
        tables = self.tables
        blocks: list[Block] = [
            Paragraph(f"The {fit['part']} part has the terms {code(fit['formula'])}.")
            for fit in (tables["fit"].to_dict("records") if self.settings.selection else [])
            if fit["status"] != "no_contrast"
        ]
        if "fit" in tables:
            fits = tables["fit"].replace({"method": _FITS})
            blocks += tabulate("The fit of each part.", fits, _FIT_COLUMNS, _TRIPS)
        if "scaled_deviance" in tables.get("fit", ()):
            caption = "The fit as SAS prints it. A pseudo-likelihood cannot compare two models."
            scale = {"dispersion": "Extra-dispersion scale"}
            blocks += tabulate(caption, tables["fit"], _SAS_COLUMNS, scale)
        if selection := self.settings.selection:
            columns = f"step term {_SELECTION_COLUMNS[selection.method]} chosen reason"
            for part, rows in by_part(tables["selection"]):
                blocks += tabulate(f"The selection of terms in the {part} part.", rows, columns)
        caption = "How often the bootstrap made each choice."
        blocks += tabulate(caption, tables.get("reselection"), headers=_RESELECTION)
        columns = "part term df df_residual chi_square p_chi_square f p_f"
        blocks += tabulate("Type III tests.", tables.get("type3"), columns)
        blocks += tabulate("The variance components.", tables.get("variance_components"))
        caption = "The correlation of the two parts over the years."
        headers = {"n": "Years", "variance": "Variance rule"}
        blocks += tabulate(caption, tables.get("correlation"), headers=headers)
        headers = {"lower": "Lower 95% limit", "upper": "Upper 95% limit"}
        coefficients: list[Block] = []
        for part, rows in by_part(tables.get("coefficients")):
            caption = f"The coefficients of the {part} part, on the link scale."
            coefficients += tabulate(caption, rows.drop(columns="part"), headers=headers)
        for part, rows in by_part(tables.get("ls_means")):
            caption = f"The least-squares means of the {part} part, on the link scale and as means."
            coefficients += tabulate(
                caption, rows.drop(columns=["part", "t", "p"]), headers=headers
            )
        return blocks + ([Folded("The coefficients", coefficients)] if coefficients else [])
