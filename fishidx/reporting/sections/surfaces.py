"""The smooths, fields and regions of one index, as blocks of the page."""

from dataclasses import dataclass

import pandas as pd

from fishidx.base.arrays import Ints
from fishidx.reporting.content import Block, Paragraph, file_tag, grid, plot
from fishidx.reporting.figures import surfaces
from fishidx.reporting.figures.drawing import panels_height
from fishidx.reporting.figures.index import series_figure
from fishidx.space.lattices import mesh_around
from fishidx.space.mesh import Mesh

_MOST_YEARS = 30  # in one figure
_IN_A_FIGURE = 12
NO_MAPS = (
    "no place has {least} known vessels. Name the `vessel` column under `standardize`; or, for a "
    "survey, set `confidential: false` under `report`."
)


@dataclass(frozen=True)
class SpaceBlocks:
    tables: dict[str, pd.DataFrame]
    tag: str
    unit: str
    index_unit: str
    least: int  # the fewest vessels that may be shown together, or 0

    def blocks(self) -> list[Block]:
        if "fields" not in self.tables:
            return self._regions()
        headers = {"rho": "Correlation between years"}
        fields = grid("The fields of each part.", self.tables["fields"], headers=headers)
        return fields + self._comparisons() + self._regions() + self._maps()

    def _series(self, name: str, caption: str, table: pd.DataFrame, by: str) -> Block:
        return plot(name + self.tag, caption, series_figure, table, by, "scaled")

    def _comparisons(self) -> list[Block]:
        both = {"With fields": self.tables["index"], "Without": self.tables["without_fields"]}
        table = pd.concat(
            [rows[["year", "scaled"]].assign(run=name) for name, rows in both.items()]
        )
        caption = "The index, and that of the same terms without fields."
        blocks = [self._series("without_fields", caption, table, "run")]
        if (meshes := self.tables.get("mesh_check")) is not None:
            blocks.append(self._series("mesh_check", "The index on other meshes.", meshes, "mesh"))
            largest = meshes.assign(largest_change_pct=meshes["change_pct"].abs())
            largest = largest.groupby("mesh", sort=False, as_index=False).max(numeric_only=True)
            caption = "How far the scaled index moves with the mesh."
            blocks += grid(caption, largest, "mesh vertices largest_change_pct")
        return blocks

    def _regions(self) -> list[Block]:
        if (regions := self.tables.get("regions")) is None or regions.empty:
            return []
        figure = self._series("regions", "Each region's index over its mean.", regions, "region")
        columns = "region year index cv lower upper scaled status"
        headers = {"index": f"Index ({self.index_unit})"}
        return [figure, *grid("The index of each region.", regions, columns, headers)]

    def _may_show(self, table: pd.DataFrame) -> pd.Series:
        return table["n_vessels"].fillna(0) >= self.least

    def _maps(self) -> list[Block]:
        cells = self.tables["grid"][self._may_show(self.tables["grid"])]
        if cells.empty:
            return [Paragraph(f"No map is shown: {NO_MAPS.format(least=self.least)}")]
        blocks: list[Block] = []
        if self.least:
            text = (
                f"Every map is blank in squares where fewer than {self.least} vessels fished in "
                "all the years together. The index covers the whole grid."
            )
            blocks.append(Paragraph(text))
        caption = (
            "The centre of gravity, and the area that the stock would fill at its mean density, in "
            "the unit of the grid's weights."
        )
        figure, table = surfaces.distribution_figure, self.tables["distribution"]
        blocks.append(plot(f"distribution{self.tag}", caption, figure, table, height=2.5))
        return blocks + self._yearly(cells) + self._on_the_mesh(cells) + self._residuals()

    def _yearly(self, cells: pd.DataFrame) -> list[Block]:
        density = self.tables["density"].merge(cells[["x", "y"]].drop_duplicates())
        years, blocks = density["year"].unique(), list[Block]()
        kinds = {
            "density": (f"Density ({self.unit})", "Density by year, before the bias correction."),
            "cv": ("CV", "The CV of the density by year."),
        }
        for column, (name, caption) in kinds.items():
            for start in range(0, len(years), _MOST_YEARS):
                of_years = density[density["year"].isin(years[start : start + _MOST_YEARS])]
                file = f"map_{column}{f'_from_{start + 1}' if start else ''}{self.tag}"
                height = surfaces.map_layout(of_years, of_years["year"].nunique())[1]
                blocks.append(
                    plot(file, caption, surfaces.yearly_maps, of_years, column, name, height=height)
                )
        return blocks

    def _on_the_mesh(self, cells: pd.DataFrame) -> list[Block]:
        vertices, triangles = self.tables["mesh_vertices"], self.tables["mesh_triangles"]
        corners = triangles[list("abc")].to_numpy(int)
        caption = f"The mesh of {len(vertices):,} vertices, over the grid."
        if self.least:
            caption = (
                f"A regular mesh as fine as the fit's own, over the grid. That has "
                f"{len(vertices):,} vertices, which give away where trips were."
            )
            vertices, corners = self._stand_in(vertices, corners)
        if not len(corners):
            return []
        columns = vertices.dropna(axis=1, how="all").columns
        parts = [part for part in self.tables["fields"]["part"] if f"{part}_field" in columns]
        mesh = plot(
            f"mesh{self.tag}", caption, surfaces.mesh_figure, vertices, corners, cells, height=4.5
        )
        if not parts:
            return [mesh]
        caption, figure = "The field that is the same in every year.", surfaces.lasting_figure
        return [
            plot(f"map_field{self.tag}", caption, figure, vertices, corners, parts, height=4),
            mesh,
        ]

    def _stand_in(self, vertices: pd.DataFrame, corners: Ints) -> tuple[pd.DataFrame, Ints]:
        """A lattice with the fields' values, and its triangles among cells that may be shown."""
        from scipy import spatial

        mesh, cells = Mesh(vertices[["x", "y"]].to_numpy(), corners), self.tables["grid"]
        places = cells[["x", "y"]].to_numpy()
        lattice = mesh_around(places, mesh.typical_edge)
        gap, nearest = spatial.KDTree(places).query(lattice.vertices)
        shown = self._may_show(cells).to_numpy()[nearest] & (gap <= mesh.typical_edge)
        shown &= mesh.holds(lattice.vertices)
        at, weights = mesh.locate(lattice.vertices)
        fields = vertices.filter(regex="_field$").items()
        table = pd.DataFrame(lattice.vertices, columns=["x", "y"])
        table = table.assign(
            **{k: (v.to_numpy(float)[at] * weights).sum(axis=1) for k, v in fields}
        )
        return table, lattice.triangles[shown[lattice.triangles].all(axis=1)]

    def _residuals(self) -> list[Block]:
        squares = self.tables["residual_map"]
        if (squares := squares[self._may_show(squares)]).empty:
            return []
        caption = "Quantile residuals of all years. A patch of one colour is pattern that is left."
        return [
            plot(f"map_residuals{self.tag}", caption, surfaces.residual_maps, squares, height=4)
        ]


def smooth_blocks(tables: dict[str, pd.DataFrame], tag: str, level: str, least: int) -> list[Block]:
    """`least` is the fewest vessels that may be shown together, or 0."""
    points = tables.get("smooth_curves")
    if points is None or points.empty:
        return []
    is_curve = points["y_name"].isna()
    # A rug shows no position, so trips may stand in for vessels that are not known.
    vessels = points["n_vessels"].fillna(points["n_near"] * is_curve)
    points = points.assign(shown=(vessels >= least) & (points["n_near"] > 0))
    blocks = grid("Smooths, with their effective degrees of freedom.", tables["smooths"])
    curves, hidden = (
        _each(points[is_curve]),
        f" It omits classes of under {least} vessels." * bool(least),
    )
    for start in range(0, len(curves), _IN_A_FIGURE):
        lot = curves[start : start + _IN_A_FIGURE]
        caption = f"Each curve with its {level} limits. The rug shows where the trips are.{hidden}"
        name = f"smooths{f'_from_{start + 1}' if start else ''}{tag}"
        height = panels_height(len(lot), 3)
        blocks.append(plot(name, caption, surfaces.curve_figure, lot, height=height))
    for number, surface in enumerate(_each(points[~is_curve]), start=1):
        blocks.append(_surface(surface, number, tag, least))
    return blocks


def _each(points: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows for _, rows in points.groupby(["part", "term", "level"], sort=False, dropna=False)]


def _surface(points: pd.DataFrame, number: int, tag: str, least: int) -> Block:
    part, term = points[["part", "term"]].iloc[0]
    name = f"`{term}` in the {part} part"
    if not points["shown"].any():
        return Paragraph(f"{name} is not drawn: {NO_MAPS.format(least=least)}")
    blank = f"fewer than {least} vessels" if least else "no trips"
    caption = f"{name}, on the link scale. Places with {blank} are left blank."
    return plot(f"surface{file_tag(number, part)}{tag}", caption, surfaces.surface_figure, points)
