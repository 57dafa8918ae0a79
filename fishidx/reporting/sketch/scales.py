"""One linear axis: its limits and its ticks. Panels that share an axis share this."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats

_MARGIN = 0.05


@dataclass
class Scale:
    spacing: float  # the least between ticks, in points
    low: float = np.inf  # of the data
    high: float = -np.inf
    ends: tuple[float | None, float | None] = (None, None)  # where they are set
    has_bars: bool = False  # which stand on the axis, with no margin
    named: list[tuple[float, str]] | None = None
    locator: dict[str, Any] = field(default_factory=dict)
    size: float = 9
    angle: float = 0

    def include(self, values: Any) -> Floats:
        values = np.asarray(values, dtype=float)
        if (finite := values[np.isfinite(values)]).size:
            self.low, self.high = min(self.low, finite.min()), max(self.high, finite.max())
        return values

    def limits(self) -> tuple[float, float]:
        start, end = self.ends
        low, high = (self.low, self.high) if self.low <= self.high else (0.0, 1.0)
        low, high = low if start is None else start, high if end is None else end
        is_flat = abs(high - low) <= 1e-9 * abs(high)
        margin = _MARGIN * ((abs(high) or 1.0) if is_flat else abs(high - low))
        stays = start is not None or (self.has_bars and low == 0)
        return low - margin * (not stays), high + margin * (end is None)

    def share(self, values: Any) -> Floats:
        """How far along the axis they lie, from 0 to 1."""
        low, high = self.limits()
        return np.clip((np.asarray(values, dtype=float) - low) / (high - low), 0, 1)

    def ticks(self, length: float) -> list[tuple[float, str]]:
        if self.named is not None:
            return self.named
        from matplotlib.ticker import MaxNLocator

        low, high = sorted(self.limits())
        room = int(np.clip(length // self.spacing, 2, 9))
        options: dict[str, Any] = {"nbins": room, "steps": [1, 2, 2.5, 5, 10]} | self.locator
        slack = 1e-9 * (high - low)
        found = MaxNLocator(**options).tick_values(low, high)
        values = [float(own) for own in found if low - slack <= own <= high + slack]
        return list(zip(values, _numbers(values, slack), strict=True))


def _numbers(values: list[float], slack: float) -> list[str]:
    """With the fewest decimals that give each its exact value."""
    decimals = next(
        (d for d in range(16) if all(abs(round(own, d) - own) <= slack for own in values)), 16
    )
    largest = max(map(abs, values), default=1)
    form = f"z.{decimals}f" if 1e-4 <= largest < 1e7 else "z.6g"
    return [format(own, form).replace("-", "−") for own in values]
