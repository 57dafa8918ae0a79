"""Warn of keys that the other settings leave with nothing to do, so that none is ignored.

Each section lists its own in `Section.inapplicable`. A key counts only where it differs from its
default, since a stored spec spells out all of them.
"""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel

from fishidx.spec.faults import Keys
from fishidx.spec.fields import PerPart
from fishidx.spec.load import LoadedSpec
from fishidx.spec.root import Spec


def review_keys(loaded: LoadedSpec, sections: Sequence[str]) -> None:
    for keys, reason in loaded.spec.inapplicable():
        for dotted in keys.split():
            path = [int(key) if key.isdecimal() else key for key in dotted.split(".")]
            if path[0] in sections and is_changed(loaded.spec, path):
                loaded.does_not_apply(path, reason)


def is_changed(spec: Spec, path: Keys) -> bool:
    """Whether the value at these keys differs from its default."""
    value: Any = spec
    default = None
    for key in path:
        if isinstance(key, int):
            value = value[key]
        elif isinstance(value, PerPart):  # whose default is that of the key above
            return value.of(key) not in (None, [], default)
        else:
            value, default = getattr(value, key), type(value).model_fields[key].default
    if isinstance(value, BaseModel) and default is not None:
        default = type(value).model_validate(default)
    return bool(value != default)
