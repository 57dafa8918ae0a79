"""R quotes the label "NA" and leaves a missing value as a bare NA. This tells the two apart."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import pyarrow as pa
import pyarrow.compute as pc

from fishidx.spec.settings.sources import Source
from fishidx.tables import numbers
from fishidx.tables.formats.encoding import Text
from fishidx.tables.sheet import RequiredColumns, Sheet

_SAMPLE_BYTES = 1 << 18


@dataclass(frozen=True)
class Quoting:
    text: Text
    delimiter: str
    header_line: int
    header_quoted: bool
    na_is_real: bool  # as `not_missing` says

    @classmethod
    def of(
        cls, text: Text, delimiter: str, head: list[str], line: int, source: Source
    ) -> "Quoting | None":
        """None where quotes say nothing about NA."""
        quoted = any(f'"{delimiter}"' in text for text in head[line - 1 : line])
        real = "na" in map(str.casefold, source.not_missing)
        telling = quoted or (real and any('"' in text for text in head[line:]))
        return cls(text, delimiter, line, quoted, real) if telling else None

    @property
    def _field_start(self) -> str:
        return f"(?:^|(?<={re.escape(self.delimiter)})) *"

    def marked(self, lines: Iterable[str]) -> Iterator[str]:
        """For a parser that forgets quotes: the label gets a space, which is trimmed later."""
        label = re.compile(f'{self._field_start}"NA"(?!")')
        return (label.sub('"NA "', line) if '"NA"' in line else line for line in lines)

    def settle(self, sheet: Sheet, wanted: RequiredColumns) -> Sheet:
        """Given null for each bare NA, give it back to the columns that quote no label either."""
        cells = dict(sheet.cells)
        for name, cell in sheet.cells.items():
            if not cell.null_count:
                continue
            is_code = self.na_is_real and wanted.names_label(name)
            if self.header_quoted and not is_code and _holds_numbers(cell):
                continue
            if not self._quotes_labels(sheet.header.index(name)):
                cells[name] = cell.fill_null("NA")
        return replace(sheet, cells=cells)

    def _quotes_labels(self, position: int) -> bool:
        for size in (_SAMPLE_BYTES, -1):
            content = self.text.start(size).decode("utf-8", errors="ignore")
            below = "".join(content.split("\n", self.header_line)[self.header_line :])
            plain = re.sub(f'{self._field_start}"[^"]*(?:""[^"]*)*"', '"', below, flags=re.M)
            lines = plain.split("\n")[: -1 if len(content) > _SAMPLE_BYTES // 4 else None]
            rows = (line.split(self.delimiter, position + 1) for line in lines)
            cells = [row[position].strip() for row in rows if len(row) > position]
            if labels := [cell for cell in cells if cell not in ("", "NA")]:
                return labels.count('"') > 0.9 * len(labels)
        return True


def _holds_numbers(cells: pa.Array) -> bool:
    sample = cells.slice(0, 1000).drop_null()
    sample = sample if len(sample) else cells.drop_null().slice(0, 1000)
    return bool(numbers.possible_marks(numbers.spellings(pc.unique(sample))))


def with_null_for_na(sheet: Sheet) -> Sheet:
    cells = {
        name: pc.if_else(pc.equal(cell, "NA"), None, cell) for name, cell in sheet.cells.items()
    }
    return replace(sheet, cells=cells)
