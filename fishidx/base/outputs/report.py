"""The tables of `fishidx report`, which are made from results that are filtered already."""

from fishidx.base.outputs.declaration import Output, Risk

TABLES = {
    "checklist": Output(
        Risk.MESSAGES,
        "group subcommand check status finding next_step",
        "Each row is an item of [the checklist](report.md#the-checklist), whose `status` is `ok` "
        "or `query`.",
        terminal="check finding",
    ),
    "audit": Output(
        Risk.MESSAGES,
        "subcommand check column year years n accepted message",
        "These are the findings of the runs that the report shows, if they have any.",
    ),
    "revision": Output(
        Risk.NONE,
        "group year previous current revision_pct status rows_changed cause",
        "The index is compared with an earlier one. `status` is `shared`, `new_year` or `removed`.",
    ),
    "sensitivity": Output(
        Risk.NONE, "group run year scaled", "This is the scaled index of each sensitivity run."
    ),
}
