"""`fishidx init`: a commented spec that runs, or that marks what is left to fill in."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path

from fishidx.base.messages import note
from fishidx.base.text import listing, plural
from fishidx.commands.init import column_roles as roles
from fishidx.commands.init.column_roles import Guess
from fishidx.spec.load import PLACEHOLDER
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.sheet import Wanted
from fishidx.tables.table import Table


def _yaml(text: object) -> str:
    plain = re.fullmatch(r"[\w/.]([\w ./()+>=-]*[\w)])?", str(text)) and text != "null"
    return str(text) if plain else json.dumps(str(text), ensure_ascii=False)


def _name(column: str) -> str:
    """A column as a formula or an expression has it."""
    return (
        column
        if re.fullmatch(r"[^\W\d]\w*", column) and column not in ("and", "or", "not", "in")
        else f"`{column}`"
    )


@dataclass
class _Draft:
    lines: list[str] = field(default_factory=list)
    open_keys: list[str] = field(default_factory=list)

    def comment(self, text: str, indent: str = "") -> None:
        self.lines += textwrap.wrap(
            " ".join(text.split()),
            100,
            initial_indent=f"{indent}# ",
            subsequent_indent=f"{indent}#   ",
        )

    def choice(self, key: str, guess: Guess, meaning: str, indent: str = "  ") -> None:
        if guess.choice is None:
            self.open_keys.append(key)
            meaning += f" Perhaps one of: {listing(guess.options, 15)}." if guess.options else ""
        self.comment(meaning, indent)
        self.lines.append(f"{indent}{key}: {_yaml(guess.choice or PLACEHOLDER)}")


def _read(path: Path, sheet: str | None) -> Table:
    return read_table(Source(path=[str(path)], sheet=sheet), Wanted(others=True))


def starter_spec(file: Path, catches_file: Path | None, sheet: str | None) -> str:
    trips, draft = _read(file, sheet), _Draft()
    draft.comment(
        f"A starter spec for {trips.name} ({plural(len(trips), 'row')}). Its columns are guesses: "
        "read them over."
    )
    draft.comment(
        "Paths are relative to the spec, so save it where `init` ran. Then: fishidx check SPEC"
    )
    where = (
        f"{{path: {_yaml(file.as_posix())}, sheet: {_yaml(sheet)}}}"
        if sheet
        else _yaml(file.as_posix())
    )
    draft.lines.append(f"data: {where}")
    if not roles.guess_year(trips).options and (pairing := roles.guess_pairing(trips)):
        _calibrate(draft, trips, *pairing)
    else:
        _index(draft, trips, catches_file)
    if draft.open_keys:
        note(f"Replace {PLACEHOLDER} in the spec, at {listing(draft.open_keys)}.")
    return "\n".join([*draft.lines, ""])


def _calibrate(draft: _Draft, tows: Table, station: str, vessel: str) -> None:
    labels = Guess(None, list(tows.factor(vessel).cat.categories))
    draft.lines += [
        "calibrate:",
        f"  station: {_yaml(station)}",
        "  vessel:",
        f"    column: {_yaml(vessel)}",
    ]
    draft.choice("old", labels, "rho is the new vessel's catch over this one's.", "    ")
    draft.choice("new", labels, "The new vessel.", "    ")
    draft.choice(
        "count", roles.guess_measure(tows, "number|count|abundance|^n$"), "The fish caught."
    )
    optional = {
        "species": roles.guess_species(tows),
        "weight": roles.guess_measure(tows, "weight|kg|biomass"),
    }
    draft.lines += [f"  {key}: {_yaml(own.choice)}" for key, own in optional.items() if own.choice]
    draft.lines.append("  # groups: [station_type, season]")


def _index(draft: _Draft, trips: Table, catches_file: Path | None) -> None:
    year, date = roles.guess_year(trips), roles.guess_date(trips)
    catch = roles.guess_catch(trips)
    if catches_file:
        trips, catch = _catches(draft, trips, catches_file), Guess("catch", [])
    effort = roles.guess_effort(
        trips, [catch.choice, *catch.options[:4]] if len(catch.options) <= 4 else []
    )
    if catch.choice and re.search("cpue|density|rate|per", catch.choice, re.I):
        effort = Guess(None, [])
    steps = _steps(trips, effort.choice, catch.choice, None if year.options else date)
    year = Guess("year", []) if date and not year.options else year
    draft.lines += ["prepare:", *steps] if steps else ["# prepare:", "#   - keep: depth < 300"]
    _standardize(draft, trips, year, catch, effort, bool(catches_file))


def _catches(draft: _Draft, trips: Table, path: Path) -> Table:
    """Write the `catches` section. Returns the trips with the column that it carries, if any."""
    table = _read(path, None)
    key, species = roles.guess_key(trips, table), roles.guess_species(table)
    draft.lines += ["catches:", f"  path: {_yaml(path.as_posix())}"]
    draft.choice("key", key, "The column that names a trip in both tables.")
    draft.choice("species", species, "The column that names the species.")
    draft.choice(
        "amount",
        roles.guess_amount(table),
        "How much was caught. A trip with no row for a species caught none.",
    )
    carried = roles.trip_level_columns(table, trips, key.choice) if key.choice else []
    if effort := roles.guess_effort(
        table, [name for name in table.frame if name not in carried]
    ).choice:
        draft.comment("A column of the trip that only this table holds.", "  ")
        draft.lines.append(f"  carry: [{_yaml(effort)}]")
        by_trip = table.frame.groupby(table.resolve(str(key.choice)), observed=True)[effort].first()
        trips = trips.assign(effort, by_trip.reindex(trips.column(str(key.choice))))
    names = (
        [str(name) for name in table.column(species.choice).value_counts().index]
        if species.choice
        else []
    )
    others = [
        name for name in names if re.search(r"\bhooks?\b|bait|missing|broken|inanimate", name, re.I)
    ]
    if others:
        draft.comment("Entries that are not species.", "  ")
        draft.lines.append(f"  ignore: [{', '.join(map(_yaml, others))}]")
    draft.choice(
        "target",
        Guess(None, [name for name in names if name not in others]),
        "The species to index, or a list.",
        "",
    )
    return trips


def _steps(trips: Table, effort: str | None, catch: str | None, date: str | None) -> list[str]:
    steps = [f"  - derive: {{year: {_yaml(f'year({_name(date)})')}}}"] if date else []
    if effort and (idle := int((trips.numbers(effort) <= 0).sum())):
        steps += [
            f"  # The effort is 0 or less in {plural(idle, 'row')}.",
            f"  - keep: {_yaml(f'{_name(effort)} > 0')}",
        ]
    if catch and trips.find(catch) and (coded := int((trips.numbers(catch) < 0).sum())):
        steps += [
            f"  # The catch is negative in {plural(coded, 'row')}.",
            f"  - keep: {_yaml(f'{_name(catch)} >= 0')}",
        ]
    return steps


def _standardize(
    draft: _Draft, trips: Table, year: Guess, catch: Guess, effort: Guess, has_catches: bool
) -> None:
    if has_catches:
        draft.comment("To keep only the trips that could have caught the target:")
        draft.lines.append("# select_species: {method: stephens-maccall}")
    draft.lines.append("standardize:")
    draft.choice("year", year, "The year.")
    draft.choice("catch", catch, "What was caught, with zeros.")
    if effort.options:
        draft.choice(
            "effort",
            effort,
            "The index is catch per unit of this. Remove it if the catch is a rate.",
        )
    else:
        draft.lines.append(
            "  # effort: hours   # no such column was found, so the catch is taken as a rate"
        )
    if vessel := roles.guess_vessel(trips):
        draft.comment("The report keeps this column's levels confidential.", "  ")
        draft.lines.append(f"  vessel: {_yaml(vessel)}")
    no_zeros = catch.choice and not has_catches and not (trips.numbers(catch.choice) == 0).any()
    draft.lines.append(f"  family: {'lognormal' if no_zeros else 'delta-lognormal'}")
    text, codes, covariates = roles.possible_terms(
        trips, [year.choice, catch.choice, effort.choice, vessel]
    )
    terms = [
        *map(_name, text),
        *(f"factor({_name(name)})" for name in codes),
        *(f"ns({_name(name)}, 3)" for name in covariates),
    ]
    terms += [f"(1 | {_name(vessel)})"] if vessel else []
    draft.comment(
        "With the year alone, nothing is standardized yet. Add what affects the catch, with `+`.",
        "  ",
    )
    if terms:
        draft.comment(f"The table offers: {', '.join(terms[:25])}", "  ")
    draft.lines.append(
        f"  formula: {_yaml(_name(year.choice))}" if year.choice else "  # formula: year + area"
    )
