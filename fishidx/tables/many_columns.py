"""The species' columns of a wide table, which is mostly zeros and too large to hold whole."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import DataError
from fishidx.base.labels import LARGEST_EXACT
from fishidx.tables.columns import missing_numbers
from fishidx.tables.formats.delimited import NotPlain, number_blocks
from fishidx.tables.read import read_table, text_files
from fishidx.tables.sheet import RequiredColumns
from fishidx.tables.table import Table

_CELLS_AT_ONCE = 20_000_000
_FEWEST_AT_ONCE = 20  # columns


@dataclass(frozen=True)
class Filled:
    """The cells of a column that are not 0."""

    rows: Ints
    values: Floats
    blanks: int  # how many cells are empty, whether or not they are among the values

    @classmethod
    def of(cls, values: Floats, blank_is_zero: bool, start: int = 0) -> "Filled":
        rows = np.flatnonzero(values != 0)
        blank = np.isnan(values[rows])
        rows = rows[~blank] if blank_is_zero else rows
        return cls((rows + start).astype(np.int32), values[rows], int(np.count_nonzero(blank)))

    @classmethod
    def joined(cls, pieces: Sequence["Filled"]) -> "Filled":
        rows = np.concatenate([piece.rows for piece in pieces])
        values = np.concatenate([piece.values for piece in pieces], dtype=float)
        return cls(rows, values, sum(piece.blanks for piece in pieces))


def filled_cells(
    table: Table, names: list[str], key: list[str], frame: pd.DataFrame | None, blank_is_zero: bool
) -> Iterator[Filled]:
    """More columns of a table that has been read, one by one. `frame` stands in for its file."""
    anchor = list(table.frame.columns)[:1] + key  # keeps a row of blank catches a row
    at_once = max(_CELLS_AT_ONCE // len(table), _FEWEST_AT_ONCE)
    if frame is None and len(names) > at_once:
        try:
            pieces = _in_one_pass(table, anchor, names, blank_is_zero)
        except NotPlain:
            pass  # the batches are read by all the rules, and their errors name the line
        else:
            yield from (Filled.joined(pieces.pop(name)) for name in names)
            return
    for start in range(0, len(names), at_once):
        batch = names[start : start + at_once]
        piece = read_table(table.source, RequiredColumns([*anchor, *batch]), frame)
        if len(piece) != len(table):
            raise DataError(f"{table.name}: some rows hold catches and nothing else. Remove them.")
        for name in batch:
            yield Filled.of(piece.numbers(name), blank_is_zero)


def _in_one_pass(
    table: Table, anchor: list[str], names: list[str], blank_is_zero: bool
) -> dict[str, list[Filled]]:
    """A text file has to be parsed whole for any of its columns, so it is taken by rows."""
    source, required = table.source, RequiredColumns([*anchor, *names])
    pieces: dict[str, list[Filled]] = {name: [] for name in names}
    codes, start = {name: missing_numbers(source, name) for name in names}, 0
    for file, lines in zip_longest(text_files(source), table.files):
        if file is None or lines is None or file.name != lines.name:
            raise NotPlain
        for block in _ahead(number_blocks(file, source, required, names, lines)):
            for name, cells in zip(names, block.columns, strict=True):
                filled = Filled.of(_values(cells, codes[name]), blank_is_zero, start)
                if (np.abs(filled.values) >= LARGEST_EXACT).any():
                    raise NotPlain
                pieces[name].append(filled)
            start += block.num_rows
    return pieces


def _ahead(blocks: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    """Arrow parses the next block while this one is taken apart."""
    block = next(blocks, None)  # here, since finding the file's shape may have something to say
    with ThreadPoolExecutor(1) as pool:
        while block is not None:
            coming = pool.submit(next, blocks, None)
            yield block
            block = coming.result()


def _values(cells: pa.Array, missing: Floats) -> Floats:
    values = cells.to_numpy(zero_copy_only=False)
    return np.where(np.isin(values, missing), np.nan, values) if missing.size else values
