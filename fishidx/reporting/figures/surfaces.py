"""Figures of smooths and of fields."""

from typing import Any

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats
from fishidx.reporting.figures import BAND, BLUE, GREY
from fishidx.reporting.figures.drawing import (
    Timeline,
    label,
    panels,
)

_MOST_ALONG = 400  # pixels of a map


def curve_figure(curves: list[pd.DataFrame], figure: Any) -> None:
    for axes, curve in zip(panels(figure, len(curves), 3), curves, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.7)
        axes.fill_between(curve["x"], curve["lower"], curve["upper"], **BAND)
        axes.plot(curve["x"], curve["effect"], color=BLUE)
        rug = curve[curve["shown"] & (curve["n"] > 0)]
        tops = 0.015 + 0.05 * np.sqrt(rug["n"] / curve["n"].max())
        axes.vlines(rug["x"], 0, tops, "black", linewidth=0.6, transform=axes.get_xaxis_transform())
        axes.set(xlabel=label(curve["x_name"].iloc[0]), title=_title(curve))
    figure.supylabel("Effect on the link scale", fontsize=9)


def _title(curve: pd.DataFrame) -> str:
    part, level = curve[["part", "level"]].iloc[0]
    return f"{part.capitalize()} part" + (f", {label(level, 16)}" if pd.notna(level) else "")


def surface_figure(points: pd.DataFrame, figure: Any) -> None:
    shown = points[points["shown"]]
    for axes, column in zip(panels(figure, 2, 2, sharey=True), ("effect", "se"), strict=True):
        style = _about_zero(shown[column]) if column == "effect" else {"cmap": "magma_r"}
        wide = points.assign(value=shown[column]).pivot(index="y", columns="x", values="value")
        image = axes.pcolormesh(wide.columns, wide.index, wide, rasterized=True, **style)
        figure.colorbar(image, label="Effect" if column == "effect" else "Standard error")
        axes.set(xlabel=label(points["x_name"].iloc[0]), title=_title(points))
    figure.axes[0].set_ylabel(label(points["y_name"].iloc[0]))


def _about_zero(values: pd.Series) -> dict[str, Any]:
    most = float(values.abs().max()) or 1.0
    return {"cmap": "RdBu_r", "vmin": -most, "vmax": most}


def map_layout(points: pd.DataFrame, n: int) -> tuple[int, float]:
    """The columns that make n maps largest on a page, and the figure's height."""
    tall = float(np.clip(np.ptp(points["y"]) / (np.ptp(points["x"]) or 1.0), 0.1, 10))
    columns = next((c for c in range(1, n) if -(-n // c) * (6.2 / c * tall + 0.2) <= 8), n)
    return columns, min(0.8 + -(-n // columns) * (6.2 / columns * tall + 0.2), 8.8)


class _Raster:
    """Cells as pixels. The grid need not be regular: a pixel takes the cell that it lies in."""

    def __init__(self, cells: Floats) -> None:
        from scipy.spatial import KDTree

        tree = KDTree(cells)
        side = float(np.median(tree.query(cells, 2)[0][:, 1])) if len(cells) > 1 else 1.0
        low, high = cells.min(axis=0) - side / 2, cells.max(axis=0) + side / 2
        counts = np.ceil((high - low) / max(side / 3, (high - low).max() / _MOST_ALONG))
        along = [
            a + (b - a) * (np.arange(n) + 0.5) / n
            for a, b, n in zip(low, high, counts, strict=True)
        ]
        gap, self.cell = tree.query(np.stack(np.meshgrid(*along), axis=-1), p=np.inf)
        self.is_empty, self.extent = gap > 0.56 * side, (low[0], high[0], low[1], high[1])

    def draw(self, axes: Any, values: Floats, **style: Any) -> Any:
        pixels = np.where(self.is_empty, np.nan, values[self.cell])
        style |= {"origin": "lower", "interpolation": "none"}
        return axes.imshow(pixels, extent=self.extent, **style)


def yearly_maps(cells: pd.DataFrame, column: str, name: str, figure: Any) -> None:
    from matplotlib.colors import LogNorm
    from matplotlib.ticker import FuncFormatter, NullFormatter

    wide = cells.pivot_table(column, ["x", "y"], "year", sort=False)
    raster, values = _Raster(wide.index.to_frame().to_numpy()), cells[column]
    low, high = values[values > 0].quantile([0.01, 0.999])
    if column == "density":
        style = {"cmap": "viridis", "norm": LogNorm(max(low, high / 1000), high, clip=True)}
    else:
        style = {"cmap": "magma_r", "vmin": 0, "vmax": min(high, 3.0)}
    every = _map_panels(figure, cells, wide.shape[1])
    for axes, year in zip(every, wide, strict=True):
        image = raster.draw(axes, wide[year].to_numpy(), **style)
        axes.set_title(label(year, 12), pad=2)
    bar = figure.colorbar(image, ax=every, label=name, shrink=0.6, aspect=30)
    plain = FuncFormatter(lambda value, _: f"{value:g}")
    bar.ax.yaxis.set_major_formatter(plain)
    bar.ax.yaxis.set_minor_formatter(plain if high < 10 * low else NullFormatter())


def _map_panels(figure: Any, points: pd.DataFrame, n: int) -> list[Any]:
    figure.set_layout_engine("compressed")
    columns = map_layout(points, n)[0] if n > 2 else n
    every = panels(figure, n, columns, sharex=True, sharey=True)
    for axes in every:
        axes.set_aspect("equal")
        axes.tick_params(labelsize=6)
        axes.locator_params(nbins=3 if n > 2 else 5)
    for axes in every[-columns:]:
        axes.set_xlabel("x (km)")
    for axes in every[::columns]:
        axes.set_ylabel("y (km)")
    return every


def spatial_field_figure(
    vertices: pd.DataFrame, triangles: Floats, parts: list[str], figure: Any
) -> None:
    for axes, part in zip(_map_panels(figure, vertices, len(parts)), parts, strict=True):
        values = vertices[f"{part}_field"]
        style = _about_zero(values.iloc[np.unique(triangles)]) | {"rasterized": True}
        image = axes.tripcolor(
            vertices["x"], vertices["y"], triangles, values, shading="gouraud", **style
        )
        _frame(axes, vertices.iloc[np.unique(triangles)])
        axes.set_title(f"{part.capitalize()} part")
        figure.colorbar(image, label="Effect on the link scale", shrink=0.7)


def mesh_figure(
    vertices: pd.DataFrame, triangles: Floats, cells: pd.DataFrame, figure: Any
) -> None:
    (axes,) = _map_panels(figure, vertices, 1)
    if len(places := cells[["x", "y"]].drop_duplicates().to_numpy()):
        _Raster(places).draw(axes, np.ones(len(places)), cmap="Blues", vmin=0, vmax=3)
    axes.triplot(vertices["x"], vertices["y"], triangles, color=GREY, linewidth=0.4)
    _frame(axes, vertices.iloc[np.unique(triangles)])


def _frame(axes: Any, points: pd.DataFrame) -> None:
    """Round what is shown, so that the limits give nothing else away."""
    axes.set(**{f"{name}lim": (points[name].min(), points[name].max()) for name in "xy"})


def residual_maps(squares: pd.DataFrame, figure: Any) -> None:
    from matplotlib.collections import PolyCollection

    parts = list(squares.groupby("part", sort=False))
    corners = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
    every = _map_panels(figure, squares, len(parts))
    for axes, (part, rows) in zip(every, parts, strict=True):
        shapes = rows[["x", "y"]].to_numpy()[:, None] + corners * rows["side"].iloc[0] / 2
        scores = rows["mean"] * np.sqrt(rows["n"])
        image = PolyCollection(shapes, array=scores, cmap="RdBu_r", clim=(-4, 4))
        axes.add_collection(image)
        axes.autoscale_view()
        axes.set_title(f"{part.capitalize()} part")
    figure.colorbar(image, ax=every, label="Mean residual, in standard errors", shrink=0.7)


def distribution_figure(table: pd.DataFrame, figure: Any) -> None:
    years = Timeline(table["year"])
    names = {"x": "Centre, x (km)", "y": "Centre, y (km)", "effective_area": "Area occupied"}
    for axes, (column, name) in zip(panels(figure, 3, 3), names.items(), strict=True):
        years.line(axes, table, column, markersize=3)
        years.finish(axes, name, from_zero=column == "effective_area", ticks=4)
    figure.supxlabel("Year", fontsize=9)
