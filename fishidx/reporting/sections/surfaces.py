"""The smooths, fields and regions of one index, as blocks of the page."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import pandas as pd

from fishidx.base.arrays import Ints
from fishidx.reporting.content import Block, Paragraph, Plot, Tables, file_tag, tabulate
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
    tables: Tables
    unit: str
    index_unit: str
    least: int  # the fewest vessels that may be shown together, or 0

    def blocks(self) -> list[Block]:
        if "fields" not in self.tables:
            return list(self._regions())
        headers = {"rho": "Correlation between years"}
        fields = tabulate("The fields of each part.", self.tables["fields"], headers=headers)
        return [*fields, *self._comparisons(), *self._regions(), *self._maps()]

    def _comparisons(self) -> Iterator[Block]:
        both = {"With fields": self.tables["index"], "Without": self.tables["without_fields"]}
        table = pd.concat(rows[["year", "scaled"]].assign(run=name) for name, rows in both.items())
        caption = "The index, and that of the same terms without fields."
        yield Plot("without_fields", caption, partial(series_figure, table, "run"))
        if (meshes := self.tables.get("mesh_check")) is not None:
            draw = partial(series_figure, meshes, "mesh")
            yield Plot("mesh_check", "The index on other meshes.", draw)
            largest = meshes.assign(largest_change_pct=meshes["change_pct"].abs())
            largest = largest.groupby("mesh", sort=False, as_index=False).max(numeric_only=True)
            caption = "How far the scaled index moves with the mesh."
            yield from tabulate(caption, largest, "mesh vertices largest_change_pct")

    def _regions(self) -> Iterator[Block]:
        if (regions := self.tables.get("regions")) is not None and len(regions):
            draw = partial(series_figure, regions, "region")
            yield Plot("regions", "Each region's index over its mean.", draw)
            columns = "region year index cv lower upper scaled status"
            headers = {"index": f"Index ({self.index_unit})"}
            yield from tabulate("The index of each region.", regions, columns, headers)

    def _may_show(self, table: pd.DataFrame) -> pd.Series:
        return table["n_vessels"].fillna(0) >= self.least

    def _maps(self) -> Iterator[Block]:
        cells = self.tables["grid"][self._may_show(self.tables["grid"])]
        if cells.empty:
            yield Paragraph(f"No map is shown: {NO_MAPS.format(least=self.least)}")
            return
        if self.least:
            yield Paragraph(
                f"Every map is blank in squares where fewer than {self.least} vessels fished in "
                "all the years together. The index covers the whole grid."
            )
        caption = (
            "The centre of gravity, and the area that the stock would fill at its mean density, in "
            "the unit of the grid's weights."
        )
        draw = partial(surfaces.distribution_figure, self.tables["distribution"])
        yield Plot("distribution", caption, draw, height=2.5)
        yield from self._yearly(cells)
        yield from self._on_the_mesh(cells)
        squares = self.tables["residual_map"][self._may_show(self.tables["residual_map"])]
        caption = "Quantile residuals of all years. A patch of one colour is pattern that is left."
        if len(squares):
            yield Plot("map_residuals", caption, partial(surfaces.residual_maps, squares), height=4)

    def _yearly(self, cells: pd.DataFrame) -> Iterator[Plot]:
        density = self.tables["density"].merge(cells[["x", "y"]].drop_duplicates())
        years = density["year"].unique()
        kinds = {
            "density": (f"Density ({self.unit})", "Density by year, before the bias correction."),
            "cv": ("CV", "The CV of the density by year."),
        }
        for column, (name, caption) in kinds.items():
            for start in range(0, len(years), _MOST_YEARS):
                of_years = density[density["year"].isin(years[start : start + _MOST_YEARS])]
                file = f"map_{column}_from_{start + 1}" if start else f"map_{column}"
                draw = partial(surfaces.yearly_maps, of_years, column, name)
                height = surfaces.map_layout(of_years, of_years["year"].nunique())[1]
                yield Plot(file, caption, draw, height)

    def _on_the_mesh(self, cells: pd.DataFrame) -> Iterator[Plot]:
        vertices = self.tables["mesh_vertices"]
        corners = self.tables["mesh_triangles"][list("abc")].to_numpy(int)
        caption = f"The mesh of {len(vertices):,} vertices, over the grid."
        if self.least:
            caption = (
                f"A regular mesh as fine as that of the fit, over the grid. The fit's has "
                f"{len(vertices):,} vertices, which give away where trips were."
            )
            vertices, corners = self._stand_in(vertices, corners)
        if not len(corners):
            return
        columns = vertices.dropna(axis=1, how="all").columns
        if parts := [part for part in self.tables["fields"]["part"] if f"{part}_field" in columns]:
            draw = partial(surfaces.spatial_field_figure, vertices, corners, parts)
            yield Plot("map_field", "The spatial field, common to all years.", draw, height=4)
        draw = partial(surfaces.mesh_figure, vertices, corners, cells)
        yield Plot("mesh", caption, draw, height=4.5)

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
        table = pd.DataFrame(lattice.vertices, columns=["x", "y"])
        for name, values in vertices.filter(regex="_field$").items():
            table[name] = (values.to_numpy(float)[at] * weights).sum(axis=1)
        return table, lattice.triangles[shown[lattice.triangles].all(axis=1)]


def smooth_blocks(tables: Tables, level: str, least: int) -> list[Block]:
    """`least` is the fewest vessels that may be shown together, or 0."""
    points = tables.get("smooth_curves")
    if points is None or points.empty:
        return []
    is_curve = points["y_name"].isna()
    # A rug shows no position, so trips may stand in for vessels that are not known.
    vessels = points["n_vessels"].fillna(points["n_near"] * is_curve)
    points = points.assign(shown=(vessels >= least) & (points["n_near"] > 0))
    blocks = tabulate("Smooths, with their effective degrees of freedom.", tables["smooths"])
    curves = _each(points[is_curve])
    caption = f"Each curve with its {level} confidence interval. The rug shows where the trips are."
    caption += f" It omits classes of under {least} vessels." if least else ""
    for start in range(0, len(curves), _IN_A_FIGURE):
        lot = curves[start : start + _IN_A_FIGURE]
        name = f"smooths_from_{start + 1}" if start else "smooths"
        draw = partial(surfaces.curve_figure, lot)
        blocks.append(Plot(name, caption, draw, panels_height(len(lot), 3)))
    for number, surface in enumerate(_each(points[~is_curve]), start=1):
        blocks.append(_surface(surface, number, least))
    return blocks


def _each(points: pd.DataFrame) -> list[pd.DataFrame]:
    return [rows for _, rows in points.groupby(["part", "term", "level"], sort=False, dropna=False)]


def _surface(points: pd.DataFrame, number: int, least: int) -> Block:
    part, term = points[["part", "term"]].iloc[0]
    name = f"`{term}` in the {part} part"
    if not points["shown"].any():
        return Paragraph(f"{name} is not drawn: {NO_MAPS.format(least=least)}")
    blank = f"fewer than {least} vessels" if least else "no trips"
    caption = f"{name}, on the link scale. Places with {blank} are left blank."
    draw = partial(surfaces.surface_figure, points)
    return Plot(f"surface{file_tag(number, part)}", caption, draw)
