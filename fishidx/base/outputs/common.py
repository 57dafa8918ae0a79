"""The tables that several subcommands write, and those of `fishidx check`."""

from dataclasses import replace

from fishidx.base.outputs.declaration import Output, Risk

TABLES = {
    "audit": Output(
        Risk.MESSAGES,
        {
            "check file column": "The check, and the table and column that it concerns. "
            "`audit.accept` goes by these.",
            "year years": "The first year concerned, and all of them. They are empty if the "
            "finding is not about particular years.",
            "n": "The number of rows concerned.",
            "accepted": "Whether the spec accepts the finding.",
            "confidential": "Whether it may name a vessel, so that a confidential report "
            "withholds it.",
            "message": "The text of the warning.",
        },
        "There is a row for each [finding](audit.md), and none if nothing was found. The grouping "
        "columns are empty where several groups share a finding. A grouping column that has the "
        "name of one of this table's columns gets the prefix `group_`.",
    ),
    "audit_by_year": Output(
        Risk.MESSAGES,
        "finding measure year value",
        "These are the points that the report draws for the findings, if there are any. `finding` "
        "is the row of `audit`, counted from 1.",
    ),
    "data_log": Output(
        Risk.MESSAGES,
        "step rule n n_positive",
        "Each row is a step in the preparation of the data, with the number of rows that it left.",
    ),
}
OF_CHECK = {
    "data_log": replace(TABLES["data_log"], terminal="step rule n n_positive"),
    "trips": Output(Risk.RECORDS, "", "These are the prepared trips.", user_columns=True),
}
