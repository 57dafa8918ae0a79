"""What was done to the data, in sentences, from a run's stored spec and its data log."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import PurePosixPath
from typing import Any

import pandas as pd

from fishidx.base.labels import label_of
from fishidx.base.text import plural
from fishidx.reporting.confidential import WITHHELD, names_vessels
from fishidx.reporting.prose.markup import code, codes, joined
from fishidx.spec.root import Spec
from fishidx.spec.settings import steps
from fishidx.spec.settings.sources import EVERY_COLUMN, Catches, Source

_MONTHS = "January February March April May June July August September October November December"
_SELECTIONS = {"association": "association with the target", "stephens-maccall": "regression"}


def log_in_words(log: pd.DataFrame, spec: Spec, private: set[str]) -> pd.DataFrame:
    """The log with a sentence for each rule. `private` are the keys of the vessels' columns."""
    waiting, sentences = [step.action for step in spec.prepare], []
    for text in log["rule"].tolist():
        action, _, rule = text.partition(": ")
        if waiting and action == waiting[0][0]:
            sentences.append(_step(*waiting.pop(0), rule, private))
        else:
            sentences.append(_other(action, rule))
    dropped = (log["n"].shift() - log["n"]).astype("Int64")
    return log.assign(rule=sentences, dropped=dropped, action=log["rule"].str.partition(":")[0])


def data_methods(
    log: pd.DataFrame, spec: Spec, target: object, private: set[str], noun: str
) -> str:
    """`log` is in words. `noun` is what its rows are."""
    first, *rest = log.to_dict("records")
    source = f"{first['rule'][:-1]}: {plural(first['n'], noun)}."
    sentences = [source, *_missing_codes(spec.data, private)]
    if spec.catches:
        sentences += [
            *_catches(spec.catches, target, private),
            *_missing_codes(spec.catches, private),
        ]
    elif target:
        sentences.append(f"The catch is the column {code(target)}.")
    for row in rest:
        left = f", which left {plural(row['n'], noun)}" if row["dropped"] else ""
        sentences.append(f"{row['rule'][:-1]}{left}.")
    return " ".join(sentences)


def file_names(source: Source) -> str:
    """Without their folders, which say nothing to a reader elsewhere."""
    sheet = f" (sheet {code(source.sheet)})" if source.sheet else ""
    return codes(PurePosixPath(path).name for path in source.path) + sheet


def _missing_codes(source: Source | None, private: set[str]) -> Iterator[str]:
    for column, values in source.missing.items() if source else ():
        if values and not names_vessels([column], private):
            where = "" if column == EVERY_COLUMN else f" in {code(column)}"
            yield f"A value of {joined(values, 'or')}{where} was read as missing."


def _catches(own: Catches, target: object, private: set[str]) -> Iterator[str]:
    if own.path:
        yield f"Catches came from {file_names(own)}, matched by {codes(own.key)}."
    if own.species:
        amount = f"the sum of {code(own.amount)}" if own.amount else "the number of fish"
        if names_vessels(own.amount, private):
            amount = f"an amount that is {WITHHELD}"
        once = ", with repeated amounts counted once" if own.repeats == "once" else ""
        yield (
            f"A trip's catch of each {code(own.species)} is {amount}{once}, and zero where it has "
            "no row."
        )
    else:
        blank = f", where an empty cell is {own.blank}" if own.blank else ""
        yield f"The species are the columns {codes(own.columns)}{blank}."
    for name, members in own.complexes.items():
        yield f"{joined(members)} were taken together as {name}."
    if own.ignore:
        yield f"Entries of {joined(own.ignore, 'or')} were ignored."
    if own.length and own.length.classes:
        limits = _listed(own.length.classes, _least_length)
        yield f"Size classes start at these values of {code(own.length.column)}: {limits}."
    if target:
        yield f"The target is {target}."


def _least_length(limit: float | dict[str, float]) -> str:
    if isinstance(limit, dict):
        return ", ".join(f"{label_of(own)} for {sex}" for sex, own in limit.items())
    return label_of(limit)


def _listed(groups: dict[str, Any], describe: Callable[[Any], str]) -> str:
    return joined(f"{name} ({describe(own)})" for name, own in groups.items())


def _other(action: str, rule: str) -> str:
    if action == "read":
        return f"The data were read from {code(rule)}."
    if action == "missing":
        return (
            "No trip lacked a value that the model needs."
            if rule == "none"
            else f"Trips with a missing value were dropped ({rule})."
        )
    if action == "by":
        return f"Only the trips of {'this vessel' if rule == WITHHELD else rule} were taken."
    if action == "select_species" and rule in _SELECTIONS:
        return f"Trips were selected from the species that they caught, by {_SELECTIONS[rule]}."
    if action == "select_species":
        return f"What each trip was after was judged from the make-up of its catch ({rule})."
    return f"The step {code(action)} was applied ({rule})."


def _step(action: str, settings: Any, rule: str, private: set[str]) -> str:
    # The log has only the start of a long rule, so the spec is looked through as well.
    hidden = rule == WITHHELD or names_vessels(settings, private, action)
    if action == "convert":
        return _convert(settings, hidden)
    if hidden:
        return f"A {code(action)} step is {WITHHELD}."
    return SENTENCES[action](settings) if action in SENTENCES else _other(action, rule)


def _numbers(values: Iterable[float]) -> str:
    return joined(map(label_of, values))


def _made(own: steps.Bin | steps.Recode) -> str:
    return f" as {code(own.into)}" if own.into else ""


def _gaps(own: steps.Bin | steps.Recode) -> str:
    return f", with missing values as {own.missing_as}" if own.missing_as else ""


def _bin(own: steps.Bin) -> str:
    names = f", named {joined(own.labels)}" if own.labels else ""
    side = "below" if own.closed == "right" else "above"
    return (
        f"{code(own.column)} was cut into classes{_made(own)} at {_numbers(own.edges)} (an edge "
        f"belongs to the class {side}){names}{_gaps(own)}."
    )


def _recode(own: steps.Recode) -> str:
    changes = [f"{old} to {new}" for old, new in own.map.items()]
    changes += [f"{joined(old)} to {new}" for new, old in own.groups.items()]
    changes += [f"all others to {own.others}"] if own.others else []
    how = f" ({'; '.join(changes)})" if changes else ""
    return f"{code(own.column)} was recoded{_made(own)}{how}{_gaps(own)}."


def _month(number: int) -> str:
    return _MONTHS.split()[number - 1]


def _fishing_year(own: steps.FishingYear) -> str:
    month, day = map(int, own.starts.split("-"))
    return (
        f"{code(own.into)} was taken from {code(own.date)}, as the year that starts on {day} "
        f"{_month(month)}."
    )


def _season(own: steps.Season) -> str:
    seasons = _listed(own.seasons, lambda months: ", ".join(_month(m)[:3] for m in months))
    return f"{code(own.into)} was taken from {code(own.date or own.month)}: {seasons}."


def _periods(own: steps.Periods) -> str:
    spells = [
        f"{period.start} to {period.end}" + f" ({joined(period.region)})" * bool(period.region)
        for period in own.periods
    ]
    spells += [f"a period of {file_names(own.table)}"] if own.table else []
    region = f", by {code(own.region)}" if own.region else ""
    return f"{code(own.date)} lies in {joined(spells, 'or')}{region}"


def _core_vessels(own: steps.CoreVessels) -> str:
    years = f", and had a catch in at least {own.min_years} years" if own.min_years > 1 else ""
    where = f" in each {codes(own.by)}" if own.by else ""
    return (
        f"Vessels ({code(own.vessel)}) were ranked{where} by their years ({code(own.year)}) with a "
        f"catch, and the first were kept that together took {100 * own.share:g}% of "
        f"{code(own.catch)}{years}."
    )


def _join(own: steps.Join) -> str:
    columns = joined(
        code(old) + f" (as {code(new)})" * (old != new) for old, new in own.columns.items()
    )
    lags = [f", at a lag of {plural(n, unit[:-1])}" for unit, n in own.lag or () if n is not None]
    return (
        f"From {file_names(own.table)} came {columns}, matched by {codes(own.key)}{''.join(lags)}."
    )


def _convert(own: steps.Convert, hidden: bool) -> str:
    source = "new" if own.to == "old" else "old"
    labels = f" ({code(own.vessel.column)} {joined(getattr(own.vessel, source))})"
    by = [name for name in (own.species, own.season, own.length) if name]
    return (
        f"The {source} vessel's{'' if hidden else labels} "
        f"{codes(filter(None, (own.count, own.weight)))} went into the {own.to} vessel's units, "
        f"with the factors in {file_names(own.factors)}"
        + f", by {codes(by)}" * bool(by)
        + ", and counts were rounded" * own.round
        + "; a catch with no factor stayed as it was" * (own.unmatched == "keep")
        + "."
    )


SENTENCES: dict[str, Callable[[Any], str]] = {
    "keep": lambda own: f"Rows were kept where {code(own)}.",
    "rename": lambda own: (
        joined(f"{code(old)} was renamed {code(new)}" for old, new in own.items()) + "."
    ),
    "derive": lambda own: (
        joined(f"{code(name)} was computed as {code(text)}" for name, text in own.items()) + "."
    ),
    "bin": _bin,
    "recode": _recode,
    "fishing_year": _fishing_year,
    "season": _season,
    "exclude_periods": lambda own: f"Trips were dropped where {_periods(own)}.",
    "mark_periods": lambda own: (
        f"{code(own.into)} is {own.inside} where {_periods(own)}, and otherwise {own.outside}."
    ),
    "core_vessels": _core_vessels,
    "trim": lambda own: (
        f"Trips above the {own.quantile:g} quantile of {codes(own.columns, 'or')} were dropped."
    ),
    "keep_single": lambda own: (
        f"Trips{f' (by {codes(own.key)})' if own.key else ''} that reported more than one "
        f"{codes(own.columns, 'or')} were dropped."
    ),
    "target_share": lambda own: (
        f"{code(own.into)} is the target's share of a trip's catch, cut at {_numbers(own.edges)}."
    ),
    "join": _join,
}
