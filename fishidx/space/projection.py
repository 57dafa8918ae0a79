"""Degrees to kilometres, about the centre of the data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal equal-area projection. It has no zones, date line or poles to mind."""

    longitude: float
    latitude: float

    @classmethod
    def about(cls, degrees: Floats) -> "Projection":
        """The mean is taken on the globe, and rounded so that a new year seldom moves it."""
        longitude, latitude = np.radians(np.unique(degrees, axis=0)).T
        x, y = np.cos(latitude) * [np.cos(longitude), np.sin(longitude)]
        x, y, z = x.mean(), y.mean(), np.sin(latitude).mean()
        centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return cls(*np.round(centre).tolist())

    def _proj(self) -> Any:
        import pyproj

        return pyproj.Proj(
            proj="laea", lon_0=self.longitude, lat_0=self.latitude, ellps="WGS84", units="km"
        )

    def to_km(self, degrees: Floats) -> Floats:
        return np.column_stack(self._proj()(degrees[:, 0], degrees[:, 1]))

    def to_degrees(self, km: Floats) -> Floats:
        return np.column_stack(self._proj()(km[:, 0], km[:, 1], inverse=True))
