"""The `audit` section."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from fishidx.spec.fields import Label, Listed, Section

CheckName = Literal[
    "missing-code",
    "unit-change",
    "no-catch-rows",
    "unmatched-rows",
    "false-zero",
    "blank-catch",
    "missing-values",
    "duplicate-rows",
    "repeated-amounts",
    "label-change",
    "similar-labels",
    "not-years",
    "one-year",
    "thin-year",
    "mean-in-gap",
    "binary-covariate",
    "codes-as-numbers",
    "numbers-as-labels",
    "unsampled",
    "area-change",
    "no-overlap",
    "conversion",
    "unknown-fraction",
    "exchange-codes",
    "logarithm",
    "outlier",
    "stacked-measures",
    "degrees-as-km",
    "stray-positions",
    "date-line",
    "repeated-cells",
    "grid-lacks",
    "grid-coverage",
    "grid-weights",
    "extrapolation",
]


def _by_column(value: Any) -> Any:
    """`hours`, `[hours, depth]` and `[hours, {depth: 2003}]` as columns with their years."""
    columns: dict[Any, Any] = {}
    for item in value if isinstance(value, list | tuple) else [value]:
        if item is None or isinstance(item, list | tuple):
            raise ValueError("give columns, as in `[hours]`, or with years: `{hours: [2006]}`.")
        columns |= item if isinstance(item, dict) else {item: []}
    return {name: [] if years is None else years for name, years in columns.items()}


Accepted = Annotated[
    dict[str, Listed[Label]],
    BeforeValidator(_by_column),
    WithJsonSchema({"type": ["object", "array", "string"]}),
]


class Audit(Section):
    """What the analyst has made of the audit's findings."""

    accept: dict[CheckName, Accepted] = {}
    """[The findings that were looked at](audit.md#accepting-a-finding) and are right: for each
    check, its columns, or each column with its years."""
