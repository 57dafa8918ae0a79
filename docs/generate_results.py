"""Write docs/results.md from the declarations in fishidx/base/outputs/.

Run it as `python docs/generate_results.py`.
"""

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from fishidx.base.outputs import calibrate, common, report, select_species, simulate, standardize
from fishidx.base.outputs.declaration import Output, Risk
from fishidx.base.outputs.headers import HEADERS

PAGE = Path(__file__).with_name("results.md")

OPENING = """\
<!-- Written by docs/generate_results.py from fishidx/base/outputs/. Do not edit it by hand. -->

# Result tables

Each subcommand writes these files to `DIR/<subcommand>/`.

| File | Contents |
| --- | --- |
| `NAME.parquet`, `NAME.csv` | Each table, at full precision. A value that is undefined is empty. |
| `spec.yaml` | The spec, with every default and with absolute paths. It can be run again. |
| `run.json` | The format version (1), package versions, the inputs' SHA-256, the seed, warnings, \
notes, failed groups, and a hash of each file. |

In a batch every table starts with the grouping columns. A list of targets adds `species`. In
`select-species` and `check`, whose tables have a `species` of their own, it adds `target`.

CSV is UTF-8, with a byte-order mark only if it holds more than ASCII. Text that starts with `=`,
`+`, `-` or `@` gets a leading `'`, so that a spreadsheet does not run it. Parquet has the exact
value.

A table has only those of its columns that apply to the run. Short column names are spelled out
under [column names](#column-names). "Vessels" says
[how a table can identify a vessel](#what-can-identify-a-vessel)."""

# Each section's heading, its introduction, and its tables.
SECTIONS: list[tuple[str, str, Mapping[str, Output]]] = [
    (
        "## The audit",
        "Every subcommand but `report` writes `audit`.",
        {name: common.TABLES[name] for name in ("audit", "audit_by_year")},
    ),
    (
        "## The data log",
        "`standardize`, `select-species` and `calibrate` write `data_log`. `check --save` writes "
        "`data_log`, `audit`, and the prepared trips as `trips`.",
        {"data_log": common.TABLES["data_log"]},
    ),
    (
        "## standardize",
        "`part` is `presence` or `positive`, or `catch` for a family with one part. `n` counts "
        "trips, unless a table says otherwise. With `within_year`, its column follows `year` and "
        "`other_year` in every table but `missing`, `map` and those of lengths.\n\n"
        "`n_near` and `n_vessels` count the trips and the vessels near a place, for "
        "confidentiality.",
        {},
    ),
    ("### The index", "", standardize.INDEX),
    ("### The model", "", standardize.MODEL),
    ("### The choice of a model", "", standardize.CHOICE),
    ("### The data", "", standardize.DATA),
    ("### Diagnostics", "", standardize.DIAGNOSTICS),
    ("### Checks of the assumptions", "", standardize.ASSUMPTIONS),
    (
        "### Spatial and spatiotemporal fields",
        "A model with fields adds these tables. `x` and `y` are in km, with `longitude` and "
        "`latitude` beside them, where listed, if the trips' positions are in degrees.",
        standardize.SPACE,
    ),
    ("## select-species", "", select_species.TABLES),
    (
        "## calibrate",
        "Every table of estimates starts with `species`, and ends with `new_over_old`. `group` is "
        "`all`, a level of the first grouping, or `first/second`. `both` counts the stations where "
        "both vessels caught the species.",
        calibrate.TABLES,
    ),
    ("## simulate", "", simulate.TABLES),
    ("## report", "", report.TABLES),
]

RISKS = {
    Risk.NONE: "The table holds only figures of the whole fleet, or of a model.",
    Risk.LEVELS: "A row names a level, a class or a region. The report leaves out those that too "
    "few vessels have.",
    Risk.CELLS: "A row is a place or a cluster. The report does not show those that too few "
    "vessels have.",
    Risk.TOTALS: "A row has totals. The report withholds the total catch and effort of a year, and "
    "the targeting of a fleet, with too few vessels.",
    Risk.MESSAGES: "A sentence may name a vessel. The report withholds those that do.",
    Risk.RECORDS: "A row is one trip or one vessel. No report reads the table.",
    Risk.PAIR: "The table is about the two vessels of a calibration, which the report names.",
}

STATUSES = {
    "ok": "It is an ordinary estimate.",
    "failed: ...": "The group or family has no result, for the reason given.",
    "not_estimable, not_converged": "The data do not give this figure.",
    "implausible": "The value or its CV is absurd. It is left out of the exports.",
    "no_positives": "The year had no catch. Its index is 0, with no standard error.",
    "all_positive, all_ones": "The presence part, or a truncated positive part, is at its limit "
    "in this year.",
    "unsampled_strata, single_tow_strata": "See [the stratified mean]"
    "(methods.md#the-stratified-mean).",
    "set_aside": "The level is [dropped from a part](methods.md#separation).",
    "aliased": "The column repeats others.",
    "no_contrast": "All the rows of the part are at a limit (complete separation).",
    "zero_variance, shape_at_limit, at_limit, straight": "The fit is valid, and on a boundary.",
    "k_too_small": "A smooth may be held back by its `k`.",
    "no_trips": "The year is one of `extra_years`, and is only predicted.",
    "target, too_few_trips, never_with_target, always_with_target, separated": "These describe a "
    "species in the selection of trips.",
    "too_little_catch": "The species is not among those that make up `catch_share` of the catch.",
    "no_catch, old_only, new_only": "Neither vessel caught the species, or only one did.",
    "too_few_stations": "There are too few for the panel's rule, a standard error or AICc.",
    "too_few_species": "There are too few for a pool.",
    "no_lengths": "No fish of the species was measured.",
    "too_few_lengths": "A smooth needs four lengths with a catch.",
    "caution": "The factor is from few stations.",
    "pooled": "The factor borrows from its pool.",
    "never_both": "There is no GLMM, since at no station did both vessels have a catch.",
    "unstable": "There is no GLMM, since the station SD is above 5.",
    "extreme": "The estimate lies beyond 1,000 or 1/1,000, and is withheld.",
    "extrapolated": "The length is beyond those caught. `convert` does not use it.",
    "same_model": "The two models of a test do not differ for this species.",
    "too_many_stations": "Planning passed its limit on the number of stations.",
    "not_settled": "The last CV that planning found is not yet the one that was asked for.",
}


def _ticked(names: Iterable[str]) -> str:
    return ", ".join(f"`{name}`" for name in names)


def _wrapped(text: str) -> str:
    lines = (
        textwrap.fill(line, 100, break_long_words=False, break_on_hyphens=False)
        for line in text.split("\n")
    )
    return "\n".join(lines)


def _table(headers: list[str], rows: Iterable[Iterable[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [headers, ["---"] * len(headers), *rows])


def _risk(risk: Risk) -> str:
    return ", ".join(str(kind.name).lower() for kind in risk) or "none"


def _described(tables: Mapping[str, Output]) -> Iterator[str]:
    """A table that explains its columns one by one gets a table here, and any other a row."""
    rows = []
    for name, output in tables.items():
        if isinstance(output.columns, str):
            columns = _ticked(output.column_names) + " and the user's own" * output.user_columns
            rows.append([f"`{name}`", columns, output.meaning, _risk(output.risk)])
        else:
            yield _wrapped(f"**`{name}`.** {output.meaning} Vessels: {_risk(output.risk)}.")
            meanings = ([_ticked(words.split()), text] for words, text in output.columns.items())
            yield _table([f"`{name}` column", "Meaning"], meanings)
    if rows:
        yield _table(["Table", "Columns", "Meaning", "Vessels"], rows)


def page() -> str:
    blocks = [OPENING]
    for heading, introduction, tables in SECTIONS:
        blocks += [heading, _wrapped(introduction), *_described(tables)]
    statuses = ([_ticked(names.split(", ")), text] for names, text in STATUSES.items())
    blocks += ["## Statuses", _table(["Status", "Meaning"], statuses)]
    blocks += [
        "## What can identify a vessel",
        _wrapped(
            "The result tables are complete. A [confidential report](report.md#confidentiality) "
            "filters each of them by its kind. No report reads a table that is not on this page."
        ),
        _table(["Vessels", "Meaning"], ([_risk(risk), RISKS[risk]] for risk in [Risk.NONE, *Risk])),
        "## Column names",
        "These are the report's headers. They hold unless a table above gives another meaning.",
        _table(["Column", "Header"], ([f"`{name}`", HEADERS[name]] for name in sorted(HEADERS))),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
