"""Tables that are put together from pieces.

A DataFrame costs more to make than a small model costs to fit, so the pieces are plain mappings.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

Piece = Mapping[str, Any]  # each column's values, or one value for all its rows
Tables = dict[str, pd.DataFrame | Piece]


def joined(pieces: Iterable[Piece]) -> Piece:
    """The pieces, which have the same columns, one below the other."""
    filled = [_filled(piece) for piece in pieces]
    return {name: np.concatenate([piece[name] for piece in filled]) for name in filled[0]}


def as_frame(table: pd.DataFrame | Piece) -> pd.DataFrame:
    return table if isinstance(table, pd.DataFrame) else pd.DataFrame(table, copy=False)


def size_of(table: pd.DataFrame | Piece) -> int:
    """Of a table, or of pieces that are joined."""
    return len(table if isinstance(table, pd.DataFrame) else next(iter(table.values())))


def rows_of(piece: Piece, rows: Any) -> dict[str, np.ndarray]:
    return {name: values[rows] for name, values in _filled(piece).items()}


def _filled(piece: Piece) -> dict[str, np.ndarray]:
    arrays = {name: np.asarray(values) for name, values in piece.items()}
    # Fixed-width text would be as wide as its longest label, in every row.
    arrays |= {name: a.astype(object) for name, a in arrays.items() if a.dtype.kind == "U"}
    n = max(len(array) for array in arrays.values() if array.ndim)
    return {name: array if array.ndim else array.repeat(n) for name, array in arrays.items()}


def of_records(rows: Sequence[Mapping[str, Any]]) -> Piece:
    return {name: [row[name] for row in rows] for name in rows[0]}
