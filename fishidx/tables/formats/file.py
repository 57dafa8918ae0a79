"""What every reader takes: a file on disk or out of an archive, and a choice among its tables."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import BinaryIO

import pyarrow as pa

from fishidx.base.errors import DataError
from fishidx.base.text import name_key, suggest, ticked


@dataclass(frozen=True)
class File:
    name: str  # for messages
    path: PurePath  # on disk, or within its zip file
    content: bytes | None = None  # where it was unpacked
    sheet: str | None = None  # which of its tables to read

    def open(self) -> BinaryIO:
        return Path(self.path).open("rb") if self.content is None else io.BytesIO(self.content)

    def open_for_arrow(self) -> pa.NativeFile:
        return pa.OSFile(str(self.path)) if self.content is None else pa.BufferReader(self.content)

    def read(self, size: int = -1) -> bytes:
        with self.open() as stream:
            return stream.read(size)


class SeveralTables(DataError):
    """A file holds several tables, and nothing says which to read."""

    def __init__(self, message: str, choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.choices = choices


def several_tables(file: File, noun: str, choices: Sequence[str], likely: str) -> SeveralTables:
    return SeveralTables(
        f"{file.name} has the {noun}s {ticked(choices, 25)}. Name one with `sheet` beside the "
        f"table's `path`, as in `sheet: {likely}`.",
        choices,
    )


def choose(file: File, noun: str, choices: Sequence[str]) -> str:
    """The table that `sheet` names, or the only one."""
    if file.sheet is None:
        chosen = list(choices)
    elif file.sheet in choices:
        chosen = [file.sheet]
    elif not (chosen := [choice for choice in choices if name_key(choice) == name_key(file.sheet)]):
        hint = suggest(file.sheet, choices)
        raise DataError(f"{file.name}: there is no {noun} `{file.sheet}`. {hint}")
    if len(chosen) > 1:
        raise several_tables(file, noun, chosen, chosen[0])
    return chosen[0]
