"""`space` under `standardize`."""

from typing import Annotated, Literal

from pydantic import Field

from fishidx.base import limits
from fishidx.spec.fields import Column, Label, Listed, PerPart, Positive, Section
from fishidx.spec.settings.sources import Source


class Spatial(PerPart[bool]):
    """Whether there is a spatial field, which is the same in every year."""


class Spatiotemporal(PerPart[Literal["iid", "ar1", "random-walk", "none"]]):
    """How the spatiotemporal field of each year follows that of the year before."""


class MeshSettings(Section):
    """The mesh of the fields. By default one is built, with about 800 vertices."""

    cutoff: Positive | None = None
    """The distance between vertices among the trips, in km."""
    vertices: Annotated[int | Source | None, Field(union_mode="left_to_right")] = None
    """About how many vertices to build; or a table of them, with their coordinates."""
    triangles: Source | None = None
    """A table with the corners `a`, `b` and `c`: rows of `vertices`, counted from 0."""

    def check(self) -> None:
        if self.cutoff and self.vertices:
            raise ValueError("give `cutoff` or `vertices`, not both.")
        if isinstance(self.vertices, Source) != bool(self.triangles):
            raise ValueError("a mesh of your own needs two tables, `vertices` and `triangles`.")
        if isinstance(self.vertices, int) and not 30 <= self.vertices <= limits.MESH_VERTICES:
            raise ValueError(f"a mesh has from 30 to {limits.MESH_VERTICES:,} `vertices`.")


class Space(Section):
    """[Spatial and spatiotemporal fields](space.md). Give `x` and `y`, or the two in degrees."""

    x: Column | None = None
    """The column of eastings, in km."""
    y: Column | None = None
    """The column of northings, in km."""
    longitude: Column | None = None
    """The column of longitudes, in degrees."""
    latitude: Column | None = None
    """The column of latitudes, in degrees."""
    spatial: Spatial = Field(True, validate_default=True)
    spatiotemporal: Spatiotemporal = Field("iid", validate_default=True)
    anisotropy: bool = False
    """Let the range differ with the direction."""
    extra_years: Listed[Label] = []
    """Years with no trips, to predict."""
    mesh: MeshSettings = Field({}, validate_default=True)
    cell: Positive | None = None
    """Without a `grid`, the side of the cells in km. The default is 1% of the diagonal."""

    @property
    def columns(self) -> tuple[str, str]:
        return str(self.x or self.longitude), str(self.y or self.latitude)

    def fields_of(self, part: str) -> tuple[bool, str]:
        return self.spatial.of(part) is not False, self.spatiotemporal.of(part) or "iid"

    def check(self) -> None:
        given = [column is not None for column in (self.x, self.y, self.longitude, self.latitude)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give `x` and `y` in km, or `longitude` and `latitude` in degrees.")
        if self.columns[0] == self.columns[1]:
            raise ValueError("the two coordinates are the same column.")
