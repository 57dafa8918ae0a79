"""The bins of a histogram."""

import math

_BINS = 20


def round_width(span: float) -> float:
    """1, 2 or 5 times a power of ten, for at most about twenty bins."""
    rough = span / _BINS if span > 1e-9 else 1.0
    unit = 10.0 ** math.floor(math.log10(rough))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= rough)
