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


def log_in_words(
    log: pd.DataFrame, spec: Spec, private: set[str], censored: Callable[[str], str] = str
) -> pd.DataFrame:
    """The log with a sentence for each rule. `private` are the keys of the vessels' columns."""
    waiting, sentences = [step.action for step in spec.prepare], []
    for text in log["rule"].tolist():
        action, _, rule = text.partition(": ")
        if waiting and action == waiting[0][0]:
            sentences.append(_step(*waiting.pop(0), rule, private))
        else:
            sentences.append(_other(action, rule))
    dropped = (log["n"].shift() - log["n"]).astype("Int64")
    return log.assign(rule=list(map(censored, sentences)), dropped=dropped)


def data_methods(
    log: pd.DataFrame, spec: Spec, target: object, private: set[str], noun: str
) -> str:
    """`log` is in words. `noun` is what its rows are."""
    first, *rest = log.to_dict("records")
    source = f"{first['rule'][:-1]}: {plural(first['n'], noun)}."
    sentences = [source, *_missing_codes(spec.data, private)]
    if spec.catches:
        sentences += _catches(spec.catches, target, private)
        sentences += _missing_codes(spec.catches, private)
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


def _catches(catches: Catches, target: object, private: set[str]) -> Iterator[str]:
    if catches.path:
        yield f"Catches came from {file_names(catches)}, matched by {codes(catches.key)}."
    if catches.species:
        amount = f"the sum of {code(catches.amount)}" if catches.amount else "the number of fish"
        if names_vessels(catches.amount, private):
            amount = f"an amount that is {WITHHELD}"
        once = ", with repeated amounts counted once" if catches.repeats == "once" else ""
        yield (
            f"A trip's catch of each {code(catches.species)} is {amount}{once}, and zero where it "
            "has no row."
        )
    else:
        blank = f", where an empty cell is {catches.blank}" if catches.blank else ""
        yield f"The species are the columns {codes(catches.columns)}{blank}."
    for name, members in catches.complexes.items():
        yield f"{joined(members)} were taken together as {name}."
    if catches.ignore:
        yield f"Entries of {joined(catches.ignore, 'or')} were ignored."
    if catches.length and catches.length.classes:
        limits = _listed(catches.length.classes, _least_length)
        yield f"Size classes start at these values of {code(catches.length.column)}: {limits}."
    if target:
        yield f"The target is {target}."


def _least_length(limit: float | dict[str, float]) -> str:
    if isinstance(limit, dict):
        return ", ".join(f"{label_of(value)} for {sex}" for sex, value in limit.items())
    return label_of(limit)


def _listed(groups: dict[str, Any], describe: Callable[[Any], str]) -> str:
    return joined(f"{name} ({describe(group)})" for name, group in groups.items())


def _other(action: str, rule: str) -> str:
    if action == "read":
        return f"The data were read from {code(rule)}."
    if action == "missing" and rule == "none":
        return "No trip lacked a value that the model needs."
    if action == "missing":
        return f"Trips with a missing value were dropped ({rule})."
    if action == "by":
        return f"Only the trips of {'this vessel' if rule == WITHHELD else rule} were taken."
    if action == "select_species" and rule in _SELECTIONS:
        return f"Trips were selected from the species that they caught, by {_SELECTIONS[rule]}."
    if action == "select_species":
        return f"Each trip's targeting was judged from its catch composition ({rule})."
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


def _made(step: steps.Bin | steps.Recode) -> str:
    return f" as {code(step.into)}" if step.into else ""


def _gaps(step: steps.Bin | steps.Recode) -> str:
    return f", with missing values as {step.missing_as}" if step.missing_as else ""


def _bin(step: steps.Bin) -> str:
    names = f", named {joined(step.labels)}" if step.labels else ""
    side = "below" if step.closed == "right" else "above"
    return (
        f"{code(step.column)} was cut into classes{_made(step)} at {_numbers(step.edges)} (an edge "
        f"belongs to the class {side}){names}{_gaps(step)}."
    )


def _recode(step: steps.Recode) -> str:
    changes = [f"{old} to {new}" for old, new in step.map.items()]
    changes += [f"{joined(old)} to {new}" for new, old in step.groups.items()]
    changes += [f"all others to {step.others}"] if step.others else []
    how = f" ({'; '.join(changes)})" if changes else ""
    return f"{code(step.column)} was recoded{_made(step)}{how}{_gaps(step)}."


def _month(number: int) -> str:
    return _MONTHS.split()[number - 1]


def _fishing_year(step: steps.FishingYear) -> str:
    month, day = map(int, step.starts.split("-"))
    return (
        f"{code(step.into)} was taken from {code(step.date)}, as the year that starts on {day} "
        f"{_month(month)}."
    )


def _season(step: steps.Season) -> str:
    seasons = _listed(step.seasons, lambda months: ", ".join(_month(m)[:3] for m in months))
    return f"{code(step.into)} was taken from {code(step.date or step.month)}: {seasons}."


def _periods(step: steps.Periods) -> str:
    spells = [
        f"{period.start} to {period.end}" + f" ({joined(period.region)})" * bool(period.region)
        for period in step.periods
    ]
    spells += [f"a period of {file_names(step.table)}"] if step.table else []
    region = f", by {code(step.region)}" if step.region else ""
    return f"{code(step.date)} lies in {joined(spells, 'or')}{region}"


def _core_vessels(step: steps.CoreVessels) -> str:
    years = f", and had a catch in at least {step.min_years} years" if step.min_years > 1 else ""
    where = f" in each {codes(step.by)}" if step.by else ""
    return (
        f"Vessels ({code(step.vessel)}) were ranked{where} by their years ({code(step.year)}) "
        f"with a catch, and the first were kept that together took {100 * step.share:g}% of "
        f"{code(step.catch)}{years}."
    )


def _join(step: steps.Join) -> str:
    columns = joined(
        code(old) + f" (as {code(new)})" * (old != new) for old, new in step.columns.items()
    )
    lags = [f", at a lag of {plural(n, unit[:-1])}" for unit, n in step.lag or () if n is not None]
    return (
        f"From {file_names(step.table)} came {columns}, matched by "
        f"{codes(step.key)}{''.join(lags)}."
    )


def _convert(step: steps.Convert, hidden: bool) -> str:
    source = "new" if step.to == "old" else "old"
    labels = f" ({code(step.vessel.column)} {joined(getattr(step.vessel, source))})"
    by = [name for name in (step.species, step.season, step.length) if name]
    return (
        f"The {source} vessel's{'' if hidden else labels} "
        f"{codes(filter(None, (step.count, step.weight)))} went into the {step.to} vessel's units, "
        f"with the factors in {file_names(step.factors)}"
        + f", by {codes(by)}" * bool(by)
        + ", and counts were rounded" * step.round
        + "; a catch with no factor stayed as it was" * (step.unmatched == "keep")
        + "."
    )


SENTENCES: dict[str, Callable[[Any], str]] = {
    "keep": lambda step: f"Rows were kept where {code(step)}.",
    "rename": lambda step: (
        joined(f"{code(old)} was renamed {code(new)}" for old, new in step.items()) + "."
    ),
    "derive": lambda step: (
        joined(f"{code(name)} was computed as {code(text)}" for name, text in step.items()) + "."
    ),
    "bin": _bin,
    "recode": _recode,
    "fishing_year": _fishing_year,
    "season": _season,
    "exclude_periods": lambda step: f"Trips were dropped where {_periods(step)}.",
    "mark_periods": lambda step: (
        f"{code(step.into)} is {step.inside} where {_periods(step)}, and otherwise {step.outside}."
    ),
    "core_vessels": _core_vessels,
    "trim": lambda step: (
        f"Trips above the {step.quantile:g} quantile of {codes(step.columns, 'or')} were dropped."
    ),
    "keep_single": lambda step: (
        f"Trips{f' (by {codes(step.key)})' if step.key else ''} that reported more than one "
        f"{codes(step.columns, 'or')} were dropped."
    ),
    "target_share": lambda step: (
        f"{code(step.into)} is the target's share of a trip's catch, cut at {_numbers(step.edges)}."
    ),
    "join": _join,
}
