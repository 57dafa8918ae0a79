"""What a column's name says of it. Names are taken word by word: a snapper is not `per`."""

import functools
import re

from fishidx.base.text import name_key

_AMOUNTS = r"kgs?|g|t|mt|lbs?|tonnes?|tons?|n|no|num|ind"
_TIMES = r"h|hrs?|hours?|mins?|minutes?|days?"
_UNITS = rf"{_TIMES}|km2?|m2|nmi?2?|ha|sqkm|(100|1000)?hooks?|anglers?|traps?|pots?|skates?"
_DIVISORS = rf"{_UNITS}|km²|effort|tow|haul|set|trip|station|line|net"  # not in `cod/hake`
# Measures of something else than the catch or the effort, though their names may share a word.
_OTHER = (
    r"id|key|code|type|size|class|flag|date|year|month|lat(itude)?|lon(g|gitude)?|\w*depth|\w*temp|temperature|"
    r"\w*salin\w*|wind|\w*sex|mean|avg|average|log|ln|sqrt|sd|se|cv|"
    r"pct|percent|prop|price|value|row|since|start|end"
)
_DEGREES = (r"\w*lon|\w*long|longitude|lng|londd", r"\w*lat|latitude|latdd")
_PROJECTED = (r"x|easting|utmx|xkm", r"y|northing|utmy|ykm")
_BETWEEN_WORDS = re.compile(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
_NUMBERED = r"trip|haul|tow|set|station|stn|cruise|vessel|boat|sample|record|line|crew|event"
_CATCH = (
    r"\w*catch\w*|caught|landed|landings?|kept|retained|released|discard\w*|harvest\w*|biomass|"
    r"abundance|number|num|numbers|count|counts|frequency|amount|quantity|qty|\w*wt|\w*wgt|"
    r"\w*weight|kgs?|lbs?|pounds|tonnes?|tons?|observed|n"
)
_EFFORT = (
    r"effort|swept\w*|\w+swept|\w*hours|hrs|\w*duration|dur|hauldur|soak\w*|\w*hooks\w*|skates|"
    r"traps|pots|anglers"
)
# Words that are as often a time of day, a least value or a place.
_MAYBE_EFFORT = (
    rf"{_TIMES}|hook|time|towtime|dist|distance\w*|nets|lines|rods|tows|hauls|sets|km2|ha|nmi?2?|"
    r"fishers|men|eff|offset"
)


@functools.lru_cache(maxsize=1024)
def words(name: str) -> tuple[str, ...]:
    """`HaulDur`, `haul_dur` and `Haul dur.` are the same two words."""
    spaced = _BETWEEN_WORDS.sub(" ", name.replace("²", "2"))
    return tuple(re.findall(r"[^\W_]+", spaced.casefold()))


def has_word(name: str, pattern: str) -> bool:
    return any(re.fullmatch(pattern, word) for word in words(name))


def is_other(name: str) -> bool:
    numbered = has_word(name, _NUMBERED) and has_word(name, "no|nr|num|number")
    return has_word(name, _OTHER) or numbered or bool(re.fullmatch(_NUMBERED, name_key(name)))


def is_rate(name: str) -> bool:
    """`cpue`, `kg/h`, `kg_km2`, `fish per hook`; but not `area_swept_km2` or `hooks per line`."""
    text = " ".join(words(name))
    if has_word(name, r"\w*[clwnbdh]pu[ea]\w*|dens|densit\w+|rate"):
        return True
    joined = re.search(rf"\b({_AMOUNTS}|catch|fish|count|weight)(per\w+|(km2?|hr|hour|ha))\b", text)
    slashed = " ".join(words(re.sub(rf"(?i)/(?=[\s\d]*({_DIVISORS})([\W_]|$))", " per ", name)))
    per = re.search(r"^(.+?)\bper\b", slashed)
    over = re.search(rf"\b({_AMOUNTS}|{_CATCH}) (\d+ )?({_UNITS})( ?[12])?$", text)
    of_effort = per and has_word(per[1], rf"{_EFFORT}|{_MAYBE_EFFORT}")
    counts_gear = re.fullmatch(r"(n|no|num|number|count) (\w+s)|.*(swept).*", text)
    return bool(joined or (per and not of_effort) or (over and not counts_gear))


def may_be_rate(name: str) -> bool:
    """`kg per tow` may be the tow's catch, or that of a standard tow."""
    text = " ".join(words(name.replace("/", " per ")))
    unclear = r"per ?(tow|haul|set|trip|station)\b|(?<!per )\b(skate|angler)s?$"  # fish, or gear
    adjusted = r"std|stand\w*|adj\w*|corr\w*|norm\w*|index|rel|relative"
    return bool(re.search(unclear, text)) or has_word(name, adjusted)


def is_effort(name: str) -> bool:
    counted_hooks = has_word(name, "hook") and has_word(name, "count|n|no|num|number")
    return (has_word(name, _EFFORT) or counted_hooks) and not (is_other(name) or is_rate(name))


def may_be_effort(name: str) -> bool:
    is_day = words(name) in (("day",), ("hour",), ("time",))  # of the month, of the day
    is_something_else = is_day or is_other(name) or is_rate(name)
    return is_effort(name) or (has_word(name, _MAYBE_EFFORT) and not is_something_else)


def is_catch(name: str) -> bool:
    named = has_word(name, _CATCH) and not (may_be_effort(name) or has_word(name, r"bait\w*"))
    return (named or is_rate(name)) and not is_other(name)


def is_identifier(name: str) -> bool:
    """Of a trip, haul or set."""
    pattern = r"(trip|haul|tow|set|event|sample|interview)(id|no|nr|num|number|key|code)?|id"
    return bool(re.fullmatch(pattern, "".join(words(name))))


def is_species(name: str) -> bool:
    pattern = r"species|common(name)?$|spp$|^sp$|taxon|speccode|scientificname"
    named = re.search(pattern, name_key(name))
    return bool(named) and not has_word(name, r"target\w*|n|number|count|richness|type")


def is_class_of_fish(name: str) -> bool:
    """What divides a trip's catch into several rows."""
    of_fish = has_word(name, r"length|len|lngt\w*|size|\w*sex|age|stage|category|grade|maturity")
    return of_fish and not has_word(name, r"vessel|boat|hook|mesh|net|line|tow|trip|gear|crew")


def is_subsampling(name: str) -> bool:
    pattern = r"subfactor|subsampl|raising|expansion|sampl(ed|ing)|fraction"
    return bool(re.search(pattern, name_key(name)))


def is_longitude(name: str) -> bool:
    return has_word(name, _DEGREES[0])


def coordinates(columns: list[str], in_degrees: bool = False) -> list[str]:
    """The two columns that are named like a position, if there are any."""
    for axes in (_DEGREES, _PROJECTED) if in_degrees else (_PROJECTED, _DEGREES):
        pair = [next((name for name in columns if has_word(name, axis)), "") for axis in axes]
        if all(pair) and pair[0] != pair[1]:
            return pair
    return []


def is_size(name: str) -> bool:
    """Of a grid's cell."""
    pattern = r"(cell|grid)?(area|weight|size)(km2?|sqkm|ha|m2|nm2)?|km2|w|wt"
    return bool(re.fullmatch(pattern, name_key(name)))


def is_logarithm(name: str) -> bool:
    return has_word(name, r"log|ln|log10|offset|(log|ln)(effort|area|hours|hooks|catch|cpue)")


def is_kind_of_data(name: str) -> bool:
    return has_word(name, r"(data)?type|kind|units?|measure(ment)?|metric|variable")
