"""Decide what each column holds: numbers or labels, and which of its cells have no value."""

import functools
import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from fishidx.base.arrays import Floats, Ints
from fishidx.base.errors import DataError
from fishidx.base.labels import LARGEST_EXACT, codes_of, is_numeric, label_keys, label_of, tidy
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, name_key, plural
from fishidx.spec.settings.sources import EVERY_COLUMN, Source
from fishidx.tables import numbers
from fishidx.tables.sheet import UNCALCULATED, Lines, NumberCell, RequiredColumns, Sheet, matches

# Spellings of a missing code that could be a name or a code. No program writes the first.
_NAME, _DOUBTFUL = "Nan", ("NAN", "nan", "Null")
# 12.10, but not 12.0; and 3E5, but not the 3e+05 that R writes.
_LOSES_TEXT = r"[.,][0-9]*[1-9]0+ *$|^ *[0-9]+[eE][0-9]+ *$"
_SHORTENED = r"^ *[0-9][.,][0-9]{1,9}[eE]\+1[1-9] *$"  # as Excel saves twelve digits or more


def declared_missing(source: Source, column: str) -> list[str]:
    keys = (EVERY_COLUMN, name_key(column))
    declared = [codes for key, codes in source.missing.items() if name_key(key) in keys]
    return [code for codes in declared for code in codes]


def missing_numbers(source: Source, column: str) -> Floats:
    """The column's declared codes for a missing value, as numbers."""
    declared = [code.replace(",", ".") for code in declared_missing(source, column)]
    return numbers.numbers_in(declared) if declared else np.zeros(0)


def _missing_codes(source: Source, column: str, sheet: Sheet) -> list[str]:
    real = {code.casefold() for code in source.not_missing}
    usual = [""] if sheet.typed else [code for code in numbers.MISSING if code not in real]
    return [*usual, *(code.strip().casefold() for code in declared_missing(source, column))]


def _encode(cells: pa.Array) -> tuple[Ints, pa.Array]:
    """Each row's position among the distinct values; -1 for null."""
    encoded = pc.dictionary_encode(cells)
    if isinstance(encoded, pa.ChunkedArray):
        encoded = encoded.combine_chunks()
    return np.asarray(encoded.indices.fill_null(-1)), encoded.dictionary


class ColumnReader:
    """Reads the columns of one sheet, which share a decimal mark and a way to write missing."""

    def __init__(self, sheet: Sheet, source: Source, required: RequiredColumns) -> None:
        self.sheet, self.source, self.required = sheet, source, required

    def read(self, name: str) -> pd.Series:
        cells, values = self.sheet.cells[name], None
        if not (self.required.is_label(name) and numbers.is_zero_padded(cells)):
            try:
                values = self._numbers(name)
            except DataError:
                if self.required.uses(name):
                    raise
        if is_code := self.required.names_label(name):
            warn_of_rounding(self.sheet, name, values)
        if values is None:
            return pd.Series(self._labels(name))
        declared = missing_numbers(self.source, name)
        coded = np.isin(values, declared) if declared.size else np.False_
        # Any gap, here or after a join, would make floats of long identifiers.
        if _has_long_integers(values) and (coded.any() or not is_code) and self.required.uses(name):
            return pd.Series(self._labels(name))
        values = np.where(coded, np.nan, values) if coded.any() else values
        if is_code and not self._plainly_whole(name, values) and loses_text(cells):
            labels = pd.Series(as_written(cells, values))
            if not self.required.calculates(name):
                return labels
            review_look_alikes(labels, name, self.sheet.name, merged=True)
        return pd.Series(values, copy=False)

    def _plainly_whole(self, name: str, values: Floats) -> bool:
        """Spares the usual key a search through all its cells."""
        return values.dtype.kind == "i" and not loses_text(self.sheet.cells[name].slice(0, 10_000))

    def _text_cells(self, name: str) -> pa.Array:
        """Only these can say anything of the decimal mark."""
        cells, stored = self.sheet.cells[name], self.sheet.number_cells.get(name)
        return cells if stored is None else pc.if_else(stored, "", cells)

    @functools.cached_property
    def _all_columns(self) -> list[pa.Array]:
        """The distinct values of the columns in use, and the first values of the others."""
        starts = zip(self.sheet.header, zip(*self.sheet.first_rows, strict=False), strict=False)
        others = [
            pa.array(["0" if isinstance(cell, NumberCell) else cell for cell in cells])
            for name, cells in starts
            if name not in self.sheet.cells
        ]
        return [*(pc.unique(self._text_cells(name)) for name in self.sheet.cells), *others]

    @functools.cached_property
    def _point_in_doubt(self) -> bool:
        sheet = self.sheet
        return numbers.point_in_doubt(self.source.decimal, sheet.delimiter, sheet.first_rows)

    @functools.cached_property
    def _marks_in_file(self) -> set[str | None]:
        return {numbers.evident_mark(numbers.spellings(c)) for c in self._all_columns} - {None}

    def _numbers(self, name: str) -> Floats | None:
        cells = self.sheet.cells[name]
        if self.sheet.typed:
            return None if cells.type == pa.string() else cells.to_numpy(zero_copy_only=False)
        stored = self.sheet.number_cells.get(name)
        if stored is None or not pc.any(stored).as_py():
            return self._parsed(name, cells)
        if (parsed := self._parsed(name, self._text_cells(name))) is None:
            return None
        exact = pc.if_else(stored, cells, None).cast(pa.float64()).to_numpy(zero_copy_only=False)
        if (np.abs(parsed) >= LARGEST_EXACT).any():
            return None
        return _whole_if_possible(np.where(np.isnan(exact), parsed, exact))

    def _parsed(self, name: str, cells: pa.Array) -> Floats | None:
        if (values := numbers.plain_numbers(cells, not self._point_in_doubt)) is not None:
            return values
        missing = _missing_codes(self.source, name, self.sheet)
        if not numbers.possible_marks(numbers.spellings(pc.unique(cells.slice(0, 100)), missing)):
            return None
        codes, distinct = _encode(cells)
        spelled = numbers.spellings(distinct, missing)
        if (mark := self._mark(name, spelled, codes)) is None:
            return None
        return _whole_if_possible(np.append(numbers.parse_numbers(spelled, mark), np.nan)[codes])

    def _mark(self, name: str, spelled: pa.Array, codes: Ints) -> str | None:
        marks = numbers.possible_marks(spelled)
        marked = np.asarray(pc.match_substring_regex(spelled, "[.,]").fill_null(False))
        if not marks or not marked.any():
            return marks[0] if marks else None
        rows = np.append(marked, False)[codes]
        example = spelled[int(codes[rows][0])].as_py()
        where = f"{self.sheet.name}: `{name}` holds {example!r} ({self.sheet.place(rows)})"
        if self.source.decimal:
            if self.source.decimal not in marks:
                raise DataError(f"{where}, which does not go with `decimal`. Correct either.")
            return self.source.decimal
        mark = marks[0] if len(marks) == 1 else self._mark_from_file(example)
        if mark is None:
            raise DataError(
                f"{where}, in which the separator could mark decimals or thousands. "
                "Say which is the decimal mark, with `decimal: '.'` or `decimal: ','`."
            )
        if (mark == "," or "," in example) and self.required.uses(name):
            note(f"{self.sheet.name}: `{name}` is read with {mark!r} as its decimal mark.")
        return mark

    def _mark_from_file(self, example: str) -> str | None:
        marks = self._marks_in_file
        if "," not in example and self.sheet.delimiter != ";" and "," not in marks:
            return "."
        return next(iter(marks)) if len(marks) == 1 else None

    def _labels(self, name: str) -> pd.Categorical:
        codes, distinct = _encode(self.sheet.cells[name].cast(pa.string()))
        spelled = numbers.spellings(distinct, _missing_codes(self.source, name, self.sheet))
        labels = tidy(distinct)
        absent = np.asarray(spelled.is_null())
        if absent.any() and not self.sheet.typed:
            absent = self._without_names(name, labels.to_pylist(), absent, codes)
        if absent.any() and self.required.uses(name):
            self._question_na(name, labels.to_pylist(), absent, codes)
        number, levels = pd.factorize(pc.if_else(pa.array(absent), None, labels).to_pandas())
        return pd.Categorical.from_codes(np.append(number, -1)[codes], levels)

    def _without_names(self, name: str, labels: list[str], absent: Ints, codes: Ints) -> Ints:
        """Which labels are missing, given that a boat may be called Nan, and a port NAN."""
        absent = absent.copy()
        declared = [code.casefold() for code in declared_missing(self.source, name)]
        for i in np.flatnonzero(absent):
            label = labels[i]
            if label not in (_NAME, *_DOUBTFUL) or label.casefold() in declared:
                continue
            if self._in_numbers(label):
                continue
            absent[i] = label != _NAME
            if absent[i] and self.required.uses(name):
                rows = codes == i
                warn(
                    f"{self.sheet.name}: `{name}` is {label} in {plural(rows.sum(), 'row')} "
                    f"({self.sheet.place(rows)}), which is read as missing. Confirm that with "
                    f"`missing: ['{label}']`, or set `not_missing: ['{label}']` if it is a name."
                )
        return absent

    def _question_na(self, name: str, labels: list[str], absent: Ints, codes: Ints) -> None:
        """NA among short codes may be North Atlantic. Elsewhere it is missing, with a warning."""
        declared = [code.casefold() for code in declared_missing(self.source, name)]
        at = [i for i, label in enumerate(labels) if absent[i] and label.casefold() == "na"]
        if not at or "na" in declared:
            return
        rows = np.isin(codes, at)
        finding = f"`{name}` is NA in {plural(rows.sum(), 'row')} ({self.sheet.place(rows)})"
        keys = "`missing: [NA]` if it means missing, or `not_missing: [NA]` if it is a real code"
        others = [label for label, gone in zip(labels, absent, strict=True) if not gone]
        are_codes = all(re.fullmatch(r"[A-Za-z0-9]{1,2}|[A-Z0-9]{3,4}", label) for label in others)
        has_letters = not all(map(str.isdecimal, others))
        if are_codes and has_letters and not self._in_numbers("NA"):
            raise DataError(f"{self.sheet.name}: {finding}, among codes. Set {keys}.")
        warn(f"{self.sheet.name}: {finding}, which is read as missing. Set {keys}.")

    def _in_numbers(self, code: str) -> bool:
        """Whether a column of numbers writes missing in this way. A bare NA may be null by now."""
        spellings = {code, None} if code == "NA" else {code}
        alike = [numbers.spellings(c) for c in self._all_columns if spellings & set(c.to_pylist())]
        return any(len(c) > c.null_count and numbers.possible_marks(c) for c in alike)


def _whole_if_possible(values: Floats) -> Floats:
    whole = (np.abs(values) < LARGEST_EXACT).all() and not (values % 1).any()
    return values.astype(np.int64) if whole else values


def _has_long_integers(values: Floats) -> bool:
    return values.dtype.kind == "i" and values.max(initial=0) >= LARGEST_EXACT


def stack(pieces: Sequence[pd.Series]) -> pd.Series:
    """One column from the pieces that several files hold. Numbers among labels become labels."""
    if len(pieces) == 1:
        return pieces[0]
    kinds = {piece.dtype.kind for piece in pieces}
    rounds = kinds == {"i", "f"} and any(_has_long_integers(piece.to_numpy()) for piece in pieces)
    if not rounds and not any(isinstance(piece.dtype, pd.CategoricalDtype) for piece in pieces):
        return pd.concat(pieces, ignore_index=True)
    coded = [(codes, list(map(label_of, values))) for codes, values in map(codes_of, pieces)]
    levels = pd.Index([label for _, labels in coded for label in labels]).unique()
    codes = [np.append(levels.get_indexer(labels), -1)[codes] for codes, labels in coded]
    return pd.Series(pd.Categorical.from_codes(np.concatenate(codes), levels))


def merge_spellings(column: pd.Series, name: str, where: str) -> pd.Series:
    """Make one level of labels such as `FL` and `fl`, under the commonest spelling."""
    codes, labels = column.array.codes, column.cat.categories
    keys = label_keys(labels)
    if keys.is_unique:
        return column
    counts = np.bincount(codes[codes >= 0], minlength=len(labels))
    table = pd.DataFrame({"label": labels, "key": keys, "rarity": -counts})
    usual = table.sort_values(["rarity", "label"]).groupby("key")["label"].transform("first")
    merged = usual.sort_index()
    changes = [f"{old} as {new}" for old, new in zip(labels, merged, strict=True) if old != new]
    note(f"{where}: in `{name}`, read {listing(changes)}. `exact_labels: true` keeps them apart.")
    number, levels = pd.factorize(merged)
    return pd.Series(pd.Categorical.from_codes(np.append(number, -1)[codes], levels))


def loses_text(cells: pa.Array) -> bool:
    return cells.type == pa.string() and numbers.any_match(cells, _LOSES_TEXT)


def as_written(cells: pa.Array, values: Floats) -> pd.Categorical:
    """Labels for cells that were read as these numbers: each its plain form, unless that loses."""
    written = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".").to_pandas()
    loses = np.asarray(pc.match_substring_regex(cells, _LOSES_TEXT).fill_null(False))
    codes, distinct = pd.factorize(values)
    plain = np.array([*map(label_of, distinct.tolist()), None], dtype=object)[codes]
    return pd.Categorical(np.where(loses & (codes >= 0), written.to_numpy(dtype=object), plain))


def look_alikes(column: pd.Series) -> list[str]:
    """Labels that are the same number, such as 12.1 and 12.10."""
    if is_numeric(column) or not np.isfinite(numbers.numbers_in(codes_of(column)[1][:20])).any():
        return []
    labels = pd.Series(column.cat.categories)[~label_keys(column.cat.categories).duplicated()]
    labels = labels[labels.str.contains(".", regex=False)]
    alike = labels.groupby(labels.str.replace(r"(\.[0-9]*[1-9])0+$", r"\1", regex=True))
    return [" and ".join(sorted(spellings)) for _, spellings in alike if len(spellings) > 1]


def review_look_alikes(column: pd.Series, name: str, where: str, merged: bool) -> None:
    if alike := look_alikes(column):
        outcome = (
            "They are read as one, since the spec also calculates with the column. If they "
            "differ, give the file a second column for the labels."
            if merged
            else "They are kept apart, so in an expression write them in quotes. Confirm that "
            "with `exact_labels: true` or, if they are the same, correct the file."
        )
        warn(f"{where}: `{name}` has both {listing(alike, 3)}. {outcome}")


def warn_of_rounding(sheet: Sheet, name: str, values: Floats | None) -> None:
    """Identifiers that went through a floating-point number may have lost their last digits."""
    cells = sheet.cells[name]
    if cells.type == pa.string():
        sample = [cell for cell in cells.slice(0, 1000).to_pylist() if cell]
        stored = sheet.number_cells.get(name)
        rounded = _rounded_in_text(sample, stored is not None and pc.all(stored[:20]).as_py())
    else:
        largest = 2**24 if name in sheet.single_precision else LARGEST_EXACT
        is_float = values is not None and pa.types.is_floating(cells.type)
        rounded = values[np.abs(values) >= largest][:1].tolist() if is_float else []  # type: ignore[index, arg-type]
    if rounded:
        warn(
            f"{sheet.name}: `{name}` was saved as floating-point numbers, such as "
            f"{label_of(rounded[0])}, with more digits than those can hold. Rounding may have made "
            "different ones equal. Export the column again as text."
        )


def _rounded_in_text(sample: Sequence[str], number_cells: bool) -> list[str]:
    if number_cells:  # Excel keeps 15 digits, and writes zeros for the rest
        long = [cell for cell in sample if len(cell) > 15 and cell.isdecimal()]
        zeros = all(cell.endswith("0") for cell in long)
        return [cell for cell in long if zeros or int(cell) >= LARGEST_EXACT]
    short = [cell for cell in sample if re.match(_SHORTENED, cell)]
    long = [c for c in sample if re.fullmatch(r"[0-9]{17,}\.0+|[0-9]\.[0-9]+[eE]\+(1[6-9]|2\d)", c)]
    return long or (short if len(short) > len(sample) / 10 else [])


def review_flaws(sheet: Sheet, source: Source, required: RequiredColumns, totals: set[int]) -> None:
    """Errors and uncalculated formulas were read as empty. `totals` are rows that are no data."""
    for name, flaws in sheet.flaws.items():
        flaws = {row: flaw for row, flaw in flaws.items() if row not in totals}
        is_catch = any(matches(name, pattern) for pattern in required.zero_if_blank)
        if formulas := [row for row, flaw in flaws.items() if flaw == UNCALCULATED]:
            problem = (
                f"{sheet.name}: `{name}` has formulas that were never calculated, so no value is "
                f"stored in {_cells_at(formulas)}. Open the workbook in Excel, recalculate it, and "
                "save it."
            )
            if required.uses(name) or is_catch:
                raise DataError(problem)
            if name in sheet.cells:
                note(problem)
        declared = {UNCALCULATED, *declared_missing(source, name)}
        if errors := {row: flaw for row, flaw in flaws.items() if flaw not in declared}:
            kinds = sorted(set(errors.values()))
            finding = f"{sheet.name}: `{name}` is the error {listing(kinds)} in {_cells_at(errors)}"
            if is_catch:
                raise DataError(
                    f"{finding}, which `blank: zero` would count as no catch. Correct the cells, "
                    "empty them if nothing was caught, or remove the rows."
                )
            if required.uses(name):
                warn(f"{finding}, which is read as missing. Correct it, or set `missing: {kinds}`.")


def _cells_at(rows: Collection[int]) -> str:
    place = Lines("", np.array(sorted(rows)), "row").place(np.arange(len(rows)))
    return f"{plural(len(rows), 'cell')} ({place})"
