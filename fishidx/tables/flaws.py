"""Cells of a workbook that hold no value: errors, and formulas that were never calculated."""

import numpy as np

from fishidx.base.errors import DataError
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, plural
from fishidx.spec.settings.sources import Source
from fishidx.tables.columns import declared_missing
from fishidx.tables.sheet import UNCALCULATED, Lines, RequiredColumns, Sheet, matches


def review_flaws(sheet: Sheet, source: Source, wanted: RequiredColumns, left_out: set[int]) -> None:
    """They were read as empty. `left_out` are the numbers of rows that are no data, as totals."""
    for name, flaws in sheet.flaws.items():
        flaws = {row: flaw for row, flaw in flaws.items() if row not in left_out}
        is_catch = any(matches(name, pattern) for pattern in wanted.zero_if_blank)
        if formulas := [row for row, flaw in flaws.items() if flaw == UNCALCULATED]:
            problem = (
                f"{sheet.name}: `{name}` has formulas that were never calculated, so no value is "
                f"stored in {_describe(formulas)}. Open the workbook in Excel, recalculate it, and "
                "save it."
            )
            if wanted.uses(name) or is_catch:
                raise DataError(problem)
            if name in sheet.cells:
                note(problem)
        declared = {UNCALCULATED, *declared_missing(source, name)}
        if errors := {row: flaw for row, flaw in flaws.items() if flaw not in declared}:
            kinds = sorted(set(errors.values()))
            finding = f"{sheet.name}: `{name}` is the error {listing(kinds)} in {_describe(errors)}"
            if is_catch:
                raise DataError(
                    f"{finding}, which `blank: zero` would count as no catch. Correct the cells, "
                    "empty them if nothing was caught, or remove the rows."
                )
            if wanted.uses(name):
                warn(f"{finding}, which is read as missing. Correct it, or set `missing: {kinds}`.")


def _describe(rows: "list[int] | dict[int, str]") -> str:
    place = Lines("", np.array(sorted(rows)), "row").place(np.arange(len(rows)))
    return f"{plural(len(rows), 'cell')} ({place})"
