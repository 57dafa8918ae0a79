"""`complexes`: several labels of a catch table as one stock."""

import numpy as np

from fishidx.base.arrays import Ints
from fishidx.base.errors import SpecError
from fishidx.base.labels import find_labels
from fishidx.base.messages import note
from fishidx.base.text import suggest, ticked
from fishidx.spec.settings.sources import Catches


def stocks_of(labels: list[str], settings: Catches, where: str) -> tuple[list[str], Ints]:
    """The species once each complex has taken the place of its labels, and each label's."""
    owner: dict[int, str] = {}
    for name, members in settings.complexes.items():
        for at in _positions(name, members, labels, settings.ignore, where):
            if owner.setdefault(at, name) != name:
                raise SpecError(
                    f"`{labels[at]}` is in the complexes `{owner[at]}` and `{name}`, and a catch "
                    "can count only once. Take it out of one, or give each a spec of its own."
                )
    stocks = [owner.get(at, label) for at, label in enumerate(labels)]
    position = {name: at for at, name in enumerate(dict.fromkeys(stocks))}
    return list(position), np.array([position[name] for name in stocks])


def _positions(
    name: str, members: list[str], labels: list[str], ignore: list[str], where: str
) -> list[int]:
    positions = find_labels(members, labels).tolist()
    for member in (member for member, at in zip(members, positions, strict=True) if at < 0):
        if find_labels([member], ignore)[0] >= 0:
            raise SpecError(
                f"`{member}` is in the complex `{name}`, and in `ignore`. Take it out of one."
            )
        raise SpecError(
            f"the complex `{name}` lists `{member}`, which is not in {where}. "
            f"{suggest(member, labels)} If it was never caught, take it out."
        )
    if (position := int(find_labels([name], labels)[0])) >= 0 and position not in positions:
        note(f"{where}: the label `{labels[position]}` counts toward the complex of that name.")
        positions.append(position)
    return positions


def refuse_factors_by_label(name: str, members: list[str], with_factors: list[str]) -> None:
    """A complex is converted as a whole, so by a factor that was found for the whole."""
    others = [member for member in members if find_labels([member], [name])[0] < 0]
    has_factor = len(others) == len(members) and find_labels([name], with_factors)[0] >= 0
    apart = [
        other
        for other, at in zip(others, find_labels(others, with_factors), strict=True)
        if at >= 0
    ]
    if apart and not has_factor:
        raise SpecError(
            f"the factors are for {ticked(apart)}, and the target `{name}` is a complex, whose "
            "catch is converted as one. Give a factor under its name, in place of its labels'."
        )
