"""The sections of the page about one index."""

from dataclasses import dataclass, field

import pandas as pd

from fishidx.reporting import diagnostic_figures as diagnostics
from fishidx.reporting import index_figures as figures
from fishidx.reporting.blocks import (
    Block,
    Checks,
    Heading,
    Paragraph,
    Section,
    file_tag,
    grid,
    plot,
)
from fishidx.reporting.checklist import Check
from fishidx.reporting.drawing import label, panels_height
from fishidx.reporting.groups import Group
from fishidx.reporting.methods import confidence, index_methods
from fishidx.spec.report import Report
from fishidx.spec.standardize import Standardize
from fishidx.text import plural

_MOST_CDI = 8
_MOST_PANELS = 12
_LEVELS_ACROSS = 10
_INDEX_COLUMNS = (
    "year n n_positive nominal index cv cv_calibration cv_total lower upper scaled status"
)
_SELECTION_COLUMNS = (
    "step term df df_residual deviance reduction_pct explained_pct aic statistic p chosen reason"
)


@dataclass
class IndexPage:
    group: Group
    settings: Standardize
    report: Report
    checks: list[Check] = field(default_factory=list)
    revision: pd.DataFrame | None = None
    earlier_name: str = ""
    sensitivity: pd.DataFrame | None = None

    def __post_init__(self) -> None:
        self.tables, self.tag = self.group.tables, self.group.tag
        self.catch_unit = label(self.report.catch_unit or self.settings.catch)
        self.effort_unit = label(self.report.effort_unit or self.settings.effort or "trip")
        has_effort = self.report.effort_unit or self.settings.effort
        self.rate_unit = (
            f"{self.catch_unit} per {self.effort_unit}" if has_effort else self.catch_unit
        )

    def sections(self) -> list[Section]:
        parts = {
            "Index": self._index()
            + [Heading("Checklist"), Checks(self.checks)]
            + self._index_table(),
            "Methods": [Paragraph(index_methods(self.settings, self.tables))],
            "Comparisons": self._comparisons(),
            "Data": self._data() + self._sample_sizes() + self._maps(),
            "Model": self._model(),
            "Diagnostics": self._residuals() + self._refits() + self._influence(),
        }
        suffix = f": {self.group.name}" if self.group.keys else ""
        return [Section(title + suffix, blocks) for title, blocks in parts.items() if blocks]

    def _index(self) -> list[Block]:
        level = confidence(self.settings.index.z)
        caption = (
            f"The scaled index with its {level} limits, and the nominal rate on the same scale."
        )
        return [
            plot(f"index{self.tag}", caption, figures.index_figure, self.tables["index"], level)
        ]

    def _index_table(self) -> list[Block]:
        index = self.tables["index"]
        blocks = grid(f"The index, in {self.rate_unit}.", index, _INDEX_COLUMNS)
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
        blocks += grid(
            "Families compared by the likelihood of the catch.", self.tables.get("families")
        )
        if (indices := self.tables.get("family_indices")) is not None and len(indices):
            blocks.append(
                plot(
                    f"families{self.tag}",
                    "The index under each family.",
                    figures.series_figure,
                    indices,
                    "family",
                    "scaled",
                )
            )
        return blocks

    def _data(self) -> list[Block]:
        tables = self.tables
        blocks = grid("The trips left after each step.", tables["data_log"])
        blocks += grid("Missing values by column and year.", tables.get("missing"))
        if (rates := _first_terms(tables.get("catch_by_level"))) is not None:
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
        if (lengths := tables.get("length_frequency")) is not None and len(lengths):
            unit = label(self.report.length_unit or "")
            blocks.append(
                plot(
                    f"lengths{self.tag}",
                    "Length frequencies.",
                    figures.length_figure,
                    lengths,
                    unit,
                )
            )
        return blocks + grid("Lengths by year.", tables.get("length_summary"))

    def _sample_sizes(self) -> list[Block]:
        blocks: list[Block] = []
        sizes = self.tables.get("sample_sizes")
        for term, own in () if sizes is None else sizes.groupby("term", sort=False):
            cells = own.assign(
                cell=own["n"].astype(str) + " (" + own["n_positive"].astype(str) + ")"
            )
            wide = cells.pivot(index="year", columns="level", values="cell").loc[
                own["year"].unique(), own["level"].unique()
            ]
            for start in range(0, wide.shape[1], _LEVELS_ACROSS):
                piece = wide.iloc[:, start : start + _LEVELS_ACROSS].rename(
                    columns={"year": "year "}
                )
                blocks += grid(
                    f"Trips (and positive trips) by year and `{term}`.", piece.reset_index()
                )
        return blocks

    def _maps(self) -> list[Block]:
        cells, area = self.tables.get("map"), self.settings.diagnostics.map
        if cells is None or area is None:
            return []
        least = self.report.min_vessels if self.report.confidential else 0
        shown = cells[cells["n_vessels"] >= least]
        hidden = (
            f" {plural(len(cells) - len(shown), 'cell')} with fewer than {least} vessels are left blank."
            if len(shown) < len(cells)
            else ""
        )
        if shown.empty:
            return [
                Paragraph(
                    f"No map is shown: no cell has {least} known vessels. Name the `vessel` column under `standardize`, or use larger cells."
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
        blocks = grid(
            "The fit of each part.",
            tables.get("fit"),
            "part family method n df_residual deviance pearson dispersion size power loglik aic status",
        )
        for part, own in _parts(tables.get("selection")):
            blocks += grid(f"Selection of terms in the {part} part.", own, _SELECTION_COLUMNS)
        blocks += grid(
            "Type III tests.",
            tables.get("type3"),
            "part term df df_residual chi_square p_chi_square f p_f",
        )
        blocks += grid("Variance components.", tables.get("variance_components"))
        blocks += grid(
            "The correlation of the two parts over the years.", tables.get("correlation")
        )
        for part, own in _parts(tables.get("coefficients")):
            blocks += grid(f"Coefficients of the {part} part.", own.drop(columns="part"))
        return blocks

    def _residuals(self) -> list[Block]:
        tables = self.tables
        if "residual_quantiles" not in tables:
            return []
        caption = "Randomised quantile residuals. They are standard normal if the model is right."
        height = panels_height(tables["residual_histogram"]["part"].nunique(), 1, 2.2)
        blocks: list[Block] = [
            plot(
                f"residuals{self.tag}",
                caption,
                diagnostics.normality_figure,
                tables["residual_histogram"],
                tables["residual_quantiles"],
                height=height,
            )
        ]
        for part, rows in _parts(tables["residuals_by_level"]):
            if (own := _first_terms(rows)) is not None:
                caption = f"Residuals of the {part} part: the mean, the quartiles and 90% of the trips. Dotted lines mark the expected quartiles."
                blocks.append(
                    plot(
                        f"residuals_{part}{self.tag}",
                        caption,
                        diagnostics.residual_figure,
                        own,
                        height=panels_height(own["term"].nunique(), 3),
                    )
                )
        return blocks

    def _refits(self) -> list[Block]:
        blocks: list[Block] = []
        if (steps := self.tables.get("steps")) is not None and (n := steps["step"].nunique()) > 1:
            blocks.append(
                plot(
                    f"steps{self.tag}",
                    "The index as each term is added.",
                    diagnostics.step_figure,
                    steps,
                    height=panels_height(n, 2, 1.5) + 0.3,
                )
            )
        if (peels := self.tables.get("retrospective")) is not None:
            caption = f"The index with the last years peeled off. Mohn's rho is {self.tables['mohn']['mohn_rho'].iloc[0]:.3f}."
            blocks.append(
                plot(f"retrospective{self.tag}", caption, diagnostics.retrospective_figure, peels)
            )
        return blocks

    def _influence(self) -> list[Block]:
        if (influence := self.tables.get("influence")) is None:
            return []
        caption = "Each term's influence: above 1, that year's sampling favoured high catches, and standardizing lowers the index."
        height = panels_height(influence["part"].nunique(), 1)
        blocks: list[Block] = [
            plot(
                f"influence{self.tag}",
                caption,
                diagnostics.influence_figure,
                influence,
                height=height,
            )
        ]
        strength = (
            (influence["influence"] - 1)
            .abs()
            .groupby([influence["part"], influence["term"]])
            .mean()
        )
        for number, (part, term) in enumerate(strength.nlargest(_MOST_CDI).index, start=1):
            own = [
                t[(t["part"] == part) & (t["term"] == term)]
                for t in (
                    self.tables.get(name, influence[:0])
                    for name in ("effects", "effect_distribution", "influence")
                )
            ]
            if len(own[0]):
                caption = f"Coefficient, distribution and influence of `{term}` in the {part} part (Bentley et al. 2012). Circles show each year's share of trips."
                blocks.append(
                    plot(
                        f"cdi{file_tag(number, f'{part} {term}')}{self.tag}",
                        caption,
                        diagnostics.cdi_figure,
                        *own,
                        height=4.3,
                    )
                )
        return blocks


def _parts(table: pd.DataFrame | None) -> list[tuple[str, pd.DataFrame]]:
    return [] if table is None else list(table.groupby("part", sort=False))


def _first_terms(table: pd.DataFrame | None) -> pd.DataFrame | None:
    if table is None or table.empty:
        return None
    return table[table["term"].isin(table["term"].unique()[:_MOST_PANELS])]


def batch_section(groups: list[Group], checks: pd.DataFrame, shown: int) -> Section:
    """One row and one stripe for each index of a batch."""
    queries = checks[checks["status"] != "ok"].groupby("group")["check"].agg(", ".join)
    rows, indices = [], []
    for group in groups:
        index, failure = group.tables["index"], group.failure("index")
        row: dict[str, object] = {
            "group": group.name,
            "queries": failure or queries.get(group.name),
        }
        if not failure:
            sizes = {
                "years": len(index),
                "n": index["n"].sum(),
                "n_positive": index["n_positive"].sum(),
            }
            row |= sizes | {
                "median_cv": index["cv"].median(),
                "last_scaled": index["scaled"].iloc[-1],
            }
            indices.append(index.assign(group=group.name))
        rows.append(row)
    every = pd.concat(indices, ignore_index=True)
    caption = "Every index of the batch, scaled to a mean of 1."
    if len(indices) <= 7:
        figure = plot("overview", caption, figures.series_figure, every, "group", "scaled")
    else:
        figure = plot(
            "overview",
            f"{caption} White is no estimate.",
            figures.overview_figure,
            every,
            height=min(1.5 + 0.13 * len(indices), 9),
        )
    blocks = [
        figure,
        *grid(
            "The indices, and what the checklist queries.",
            pd.DataFrame(rows),
            "group years n n_positive median_cv last_scaled queries",
        ),
    ]
    if shown < len(indices):
        blocks.append(
            Paragraph(
                f"The first {shown} of {len(indices)} indices follow in full; `max_groups` sets how many."
            )
        )
    return Section("Summary", blocks)
