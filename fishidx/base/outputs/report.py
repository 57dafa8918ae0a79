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
    "bridge": Output(
        Risk.NONE,
        "group step run year scaled change_pct",
        "Each step of [the bridge](report.md#the-bridge) has its index, and the change from the "
        "step before.",
    ),
    "bridge_steps": Output(
        Risk.NONE,
        "group step run cause largest_pct largest_year last_pct cv",
        "Each step has what changed, its largest effect on a year, its effect on the last year "
        "that it shares with the step before, and its median CV.",
        terminal="step run largest_pct largest_year last_pct",
    ),
    "sensitivity": Output(
        Risk.NONE, "group run year scaled", "This is the scaled index of each sensitivity run."
    ),
}
