"""The sections of the page about one index."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

from fishidx.base.text import plural
from fishidx.reporting.checklist import Check
from fishidx.reporting.content import (
    Block,
    Checks,
    Folded,
    Methods,
    Paragraph,
    Section,
    by_part,
    first_terms,
    grid,
    plot,
)
from fishidx.reporting.figures import index as figures
from fishidx.reporting.figures.drawing import label, panels_height
from fishidx.reporting.groups import Group
from fishidx.reporting.prose.markup import code
from fishidx.reporting.prose.methods import confidence, index_methods
from fishidx.reporting.prose.preparation import data_methods, log_in_words
from fishidx.reporting.prose.trend import range_sentence, trend_of, trend_sentence
from fishidx.reporting.sections.diagnostics import (
    choice_blocks,
    diagnostic_blocks,
    reselection_blocks,
)
from fishidx.reporting.sections.sampled import log_table, observed_blocks, sample_size_blocks
from fishidx.reporting.sections.surfaces import SpaceBlocks, smooth_blocks
from fishidx.spec.root import Spec
from fishidx.spec.settings.report import Report
from fishidx.spec.settings.standardize import Standardize

_INDEX_COLUMNS = "year n n_positive nominal index cv cv_calibration cv_total lower upper scaled"
_INDEX_COLUMNS += " canonical_cv status"
_FITS = {"ml": "ML", "reml": "REML", "laplace": "Laplace", "firth": "Firth"}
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
    checks: list[Check] = field(default_factory=list)
    censored: Callable[[str], str] = str
    revision: pd.DataFrame | None = None
    earlier_name: str = ""
    sensitivity: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        assert self.spec.standardize is not None
        self.settings: Standardize = self.spec.standardize
        self.mean = "the mean of the base years" if self.settings.index.base_years else "its mean"
        self.tables, self.tag = self.group.tables, self.group.tag
        self.catch_unit = label(self.report.catch_unit or self.settings.catch)
        self.effort_unit = label(self.report.effort_unit or self.settings.effort or "trip")
        has_effort = self.report.effort_unit or self.settings.effort
        self.rate_unit = (
            f"{self.catch_unit} per {self.effort_unit}" if has_effort else self.catch_unit
        )
        self.least = self.report.min_vessels if self.report.confidential else 0
        index = self.settings.index
        sizes = (index.areas.area or "area") if index.areas else "cells" if index.grid else "km²"
        weights = label(index.weight or sizes)
        self.index_unit = self.rate_unit + f", times {weights}" * self.settings.index.total

    def lead(self) -> list[Block]:
        """The trend and the index, which open a page."""
        return [Paragraph(trend_sentence(self.tables["index"], self.mean)), *self._index()]

    def sections(self, with_lead: bool = False) -> list[Section]:
        level = confidence(self.settings.index.z)
        log = log_in_words(self.tables["data_log"], self.spec, self.private)
        log["rule"] = log["rule"].map(self.censored)
        methods = index_methods(self.settings, self.spec.select_species, self.tables, self.private)
        space = SpaceBlocks(self.tables, self.tag, self.rate_unit, self.index_unit, self.least)
        parts: dict[str, list[Block]] = {
            "Methods": [
                Methods("Data", data_methods(log, self.spec, self._target(), self.private, "trip")),
                *(Methods(method.topic, self.censored(method.text)) for method in methods),
            ],
            "Index": [*(self.lead() if with_lead else []), self._results(), *self._index_table()],
            "Checklist": [Checks(self.checks)],
            "Comparisons": self._comparisons(),
            "Data": log_table(log) + self._data() + self._maps(),
            "Model": self._model(),
            "Smooths": smooth_blocks(self.tables, self.tag, level, self.least),
            "Space": space.blocks(),
            "Diagnostics": diagnostic_blocks(self.tables, self.tag),
        }
        name = self.group.name if with_lead else ""
        return [Section(title, blocks, group=name) for title, blocks in parts.items() if blocks]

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

    def _index(self) -> list[Block]:
        level = confidence(self.settings.index.z)
        caption = (
            f"The scaled index with its {level} limits, and the nominal rate on the same scale."
        )
        if "canonical_cv" in self.tables["index"]:
            caption += (
                " The canonical limits are those of the trend: they leave out the error that all "
                "years share (Francis 1999). The grey ones have the whole error of the index."
            )
        return [
            plot(f"index{self.tag}", caption, figures.index_figure, self.tables["index"], level)
        ]

    def _index_table(self) -> list[Block]:
        index = self.tables["index"]
        level = confidence(self.settings.index.z)
        headers = _TRIPS | {
            "nominal": f"Nominal rate ({self.rate_unit})",
            "index": f"Index ({self.index_unit})",
            "lower": f"Lower {level} limit",
            "upper": f"Upper {level} limit",
        }
        blocks = grid(f"The index, in {self.index_unit}.", index, _INDEX_COLUMNS, headers)
        if index["presence"].notna().any():
            caption = "The two parts of the index, as estimated and as observed."
            blocks.append(
                plot(
                    f"parts{self.tag}",
                    caption,
                    figures.parts_figure,
                    index,
                    self.rate_unit,
                    height=2.9,
                )
            )
        return blocks

    def _comparisons(self) -> list[Block]:
        blocks: list[Block] = []
        if (revision := self.revision) is not None:
            limit = self.report.max_revision_pct
            blocks += [
                Paragraph(
                    f"Compared with {self.earlier_name}. What changed: {revision['cause'].iloc[0]}."
                ),
                plot(
                    f"revision{self.tag}",
                    f"The revision of each shared year. Dotted lines mark {limit:g}%.",
                    figures.revision_figure,
                    revision,
                    limit,
                    height=4.2,
                ),
                *grid(
                    "Both indices over their means in the shared years.",
                    revision.drop(columns="cause"),
                    headers={"previous": "Earlier", "current": "This run"},
                ),
            ]
        if self.sensitivity is not None:
            caption = "Sensitivity runs, each over its mean in the years that all share."
            blocks.append(
                plot(
                    f"sensitivity{self.tag}",
                    caption,
                    figures.series_figure,
                    self.sensitivity,
                    "run",
                    "scaled",
                )
            )
        return blocks + choice_blocks(self.tables, self.tag, self.settings)

    def _data(self) -> list[Block]:
        tables = self.tables
        blocks = grid("Missing values by column and year.", tables.get("missing"), headers=_TRIPS)
        blocks += sample_size_blocks(tables.get("sample_sizes"), self.tag)
        blocks += observed_blocks(tables, self.tag, self.catch_unit, self.rate_unit, self.least)
        if (rates := first_terms(tables.get("catch_by_level"))) is not None:
            height = panels_height(rates["term"].nunique(), 3)
            blocks.append(
                plot(
                    f"covariates{self.tag}",
                    "The nominal rate against each factor and covariate.",
                    figures.covariate_figure,
                    rates,
                    self.rate_unit,
                    height=height,
                )
            )
        unit = label(self.report.length_unit or "")
        if (lengths := tables.get("length_frequency")) is not None and len(lengths):
            blocks.append(
                plot(
                    f"lengths{self.tag}",
                    "Length frequencies.",
                    figures.length_figure,
                    lengths,
                    unit,
                )
            )
        names = {"min": "Shortest", "max": "Longest", "mean": "Mean", "sd": "Standard deviation"}
        headers = {column: name + f" ({unit})" * bool(unit) for column, name in names.items()}
        return blocks + grid("Lengths by year.", tables.get("length_summary"), headers=headers)

    def _maps(self) -> list[Block]:
        cells, area = self.tables.get("map"), self.settings.diagnostics.map
        if cells is None or area is None:
            return []
        least = self.least
        shown = cells[cells["n_vessels"] >= least]
        hidden = (
            f" {plural(len(cells) - len(shown), 'cell')} with fewer than {least} vessels are left "
            "blank."
            if len(shown) < len(cells)
            else ""
        )
        if shown.empty:
            return [
                Paragraph(
                    f"No map is shown: no cell has {least} known vessels. Name the `vessel` "
                    "column under `standardize`, or use larger cells."
                )
            ]
        years = shown["year"].nunique()
        height = panels_height(years, 4 if years <= 20 else 6, 1.3)
        return [
            plot(
                f"map_{column}{self.tag}",
                f"Total {column} by year in cells of {area.cell:g} degrees.{hidden}",
                figures.map_figure,
                shown,
                column,
                f"{column.capitalize()} ({unit})",
                area.cell,
                height=height,
            )
            for column, unit in (("effort", self.effort_unit), ("catch", self.catch_unit))
        ]

    def _model(self) -> list[Block]:
        tables = self.tables
        blocks: list[Block] = [
            Paragraph(f"The {fit['part']} part has the terms {code(fit['formula'])}.")
            for fit in (tables["fit"].to_dict("records") if self.settings.selection else [])
            if fit["status"] != "no_contrast"
        ]
        blocks += grid(
            "The fit of each part.",
            tables["fit"].replace({"method": _FITS}) if "fit" in tables else None,
            "part family method n df_residual deviance pearson dispersion size power loglik aic "
            "status",
            _TRIPS,
        )
        if selection := self.settings.selection:
            columns = f"step term {_SELECTION_COLUMNS[selection.method]} chosen reason"
            for part, rows in by_part(tables["selection"]):
                blocks += grid(f"The selection of terms in the {part} part.", rows, columns)
        blocks += reselection_blocks(tables.get("reselection"))
        blocks += grid(
            "Type III tests.",
            tables.get("type3"),
            "part term df df_residual chi_square p_chi_square f p_f",
        )
        blocks += grid("The variance components.", tables.get("variance_components"))
        blocks += grid(
            "The correlation of the two parts over the years.",
            tables.get("correlation"),
            headers={"n": "Years", "variance": "Variance rule"},
        )
        limits = {"lower": "Lower 95% limit", "upper": "Upper 95% limit"}
        coefficients = [
            block
            for part, rows in by_part(tables.get("coefficients"))
            for block in grid(
                f"The coefficients of the {part} part, on the link scale.",
                rows.drop(columns="part"),
                headers=limits,
            )
        ]
        return blocks + ([Folded("The coefficients", coefficients)] if coefficients else [])
