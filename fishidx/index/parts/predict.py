"""A fitted part's rows of the design, for years, for the cells of a grid or for other trips."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from fishidx.base.arrays import Floats, Mask
from fishidx.base.errors import DataError
from fishidx.base.labels import codes_of, find_labels
from fishidx.index.inputs import IndexModel
from fishidx.index.parts.part import PartFit
from fishidx.index.parts.review import describe_aliasing
from fishidx.models.likelihood import Layout
from fishidx.models.margins import marginal_rows
from fishidx.models.prediction import NewRows
from fishidx.models.variables import variables_of

_ENTRIES = 2_000_000  # of a dense matrix with a row for each trip or cell


def rows_at_once(parts: Sequence[PartFit]) -> int:
    width = sum(part.predictor.design.width for part in parts if part.predictor)
    return max(_ENTRIES // max(width, 20), 50)


def in_lots(n: int, parts: Sequence[PartFit]) -> Iterator[slice]:
    step = rows_at_once(parts)
    return (slice(start, start + step) for start in range(0, n, step))


def _given(part: PartFit, cells: pd.DataFrame) -> tuple[dict[str, Floats], dict[str, Mask]]:
    """The cells' values of the part's variables; by factor, the cells of levels that it lacks."""
    given, lacking, sample = dict[str, Floats](), dict[str, Mask](), part.used.sample
    names = set(cells.columns.tolist())
    for variable in variables_of(part.asked.fixed):
        if not sample.is_factor(variable):
            given |= {name: cells[name].to_numpy() for name in variable.columns if name in names}
        elif variable.name in names:
            codes, labels = codes_of(cells[variable.name])
            given[variable.name] = find_labels(labels, sample.factor(variable).levels)[codes]
            if (unknown := given[variable.name] < 0).any():
                lacking[variable.name] = unknown
    return given, lacking


def design_rows(
    part: PartFit, layout: Layout, cells: pd.DataFrame, model: IndexModel
) -> tuple[Floats, Mask]:
    """Also the cells with a level that the part lacks. There that factor stands at its margin."""
    (given, lacking), rows = _given(part, cells), np.empty((len(cells), layout.design.width))
    bits = (unknown * 2**i for i, unknown in enumerate(lacking.values()))
    kinds = sum(bits, np.zeros(len(cells), int))
    for kind in np.unique(kinds) if lacking else [0]:
        at, unknown = kinds == kind, [name for i, name in enumerate(lacking) if kind >> i & 1]
        values = {name: column[at] for name, column in given.items() if name not in unknown}
        rows[at] = marginal_rows(layout.design, values, model.margins(part.name))
    if not np.isfinite(rows[kinds == 0]).all():
        raise DataError(
            f"A covariate of the {part.name} part is undefined at its mean, or in the grid. "
            "Make the transformation a column with `derive`."
        )
    return np.nan_to_num(rows) if lacking else rows, kinds > 0


def require_estimable(part: str, layout: Layout, rows: Floats) -> None:
    if (offending := layout.aliasing.offending(rows).any(axis=0)).any():
        raise DataError(
            f"The year means of the {part} part cannot be estimated, because "
            + describe_aliasing(layout.design, layout.aliasing, offending)
        )


def new_rows(
    parts: Sequence[PartFit],
    cells: pd.DataFrame,
    model: IndexModel,
    named: pd.DataFrame | None = None,
) -> tuple[NewRows, list[Mask]]:
    """For the parts of one likelihood, with each one's cells of a level that it lacks.

    `named` has the columns that the latent terms may see, where that is not all of them.
    """
    fit, designs, lacking = parts[0].fit, {}, []
    assert fit is not None
    for k, layout in fit.likelihood.layouts.items():
        designs[k], unknown = design_rows(parts[min(k, len(parts) - 1)], layout, cells, model)
        lacking.append(unknown)
    return NewRows(fit, designs, cells if named is None else named), lacking
