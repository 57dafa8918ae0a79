"""The declaration of every result table: its columns, their meaning, and how it can identify a
vessel. The terminal, the report and the manual all go by these.

To add a table, declare it in its subcommand's file and run `python docs/generate_results.py`.
"""

from collections.abc import Collection, Mapping
from typing import Any

from fishidx.base.outputs import calibrate, common, report, select_species, simulate, standardize
from fishidx.base.outputs.declaration import Output, Risk

OUTPUTS: dict[str, dict[str, Output]] = {
    "standardize": standardize.TABLES | common.TABLES,
    "select-species": select_species.TABLES | common.TABLES,
    "calibrate": calibrate.TABLES | common.TABLES,
    "simulate": simulate.TABLES | common.TABLES,
    "check": common.TABLES | common.OF_CHECK,
    "report": report.TABLES,
}


def is_reportable(command: str, table: str) -> bool:
    """Whether a report may load the table. Nothing is known to be safe in an undeclared one."""
    return table in OUTPUTS[command] and Risk.RECORDS not in OUTPUTS[command][table].risk


def undeclared(
    command: str, tables: Mapping[str, Any], group_columns: Collection[str] = ()
) -> list[str]:
    """The tables of a result that are not declared, and such columns, as `table.column`."""
    allowed = {*group_columns, *(["new_over_old"] if command == "calibrate" else [])}
    for columns in map(list, tables.values()):
        if "time_step" in columns:  # which follows the user's column of `within_year`
            part = columns[columns.index("time_step") - 1]
            allowed |= {part, f"other_{part}"}
    missing = [name for name in tables if name not in OUTPUTS[command]]
    for name, output in OUTPUTS[command].items():
        if name in tables and not output.user_columns:
            columns, known = list(tables[name]), allowed.union(output.column_names)
            start = columns.index("check") if name == "audit" else 0  # after a finding's groups
            missing += [f"{name}.{column}" for column in columns[start:] if column not in known]
    return missing
