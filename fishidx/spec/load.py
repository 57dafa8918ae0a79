"""Read a spec with its bases and overrides."""

import hashlib
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from fishidx.base import limits
from fishidx.base.errors import SpecError
from fishidx.base.messages import warn
from fishidx.spec.document import Location, parse_document, read_document, written
from fishidx.spec.faults import Keys, explain, locate, section_at
from fishidx.spec.root import Spec

PLACEHOLDER = "FILL_IN"  # what `init` writes where it cannot decide
SpecSource = str | os.PathLike[str] | Mapping[str, Any]


class LocatedSpecError(SpecError):
    """A spec error that already says where it is."""


@dataclass(frozen=True)
class LoadedSpec:
    """A validated spec, and where it came from."""

    spec: Spec
    document: dict[str, Any]
    files: tuple[Path, ...]  # the spec, then its bases; none for a spec given in Python
    within: tuple[str, ...] = ()  # where any fault lies, as in an alternative to the main model
    checksums: tuple[str, ...] = ()  # of the `files`, as they were read

    @property
    def name(self) -> str:
        return str(self.files[0]) if self.files else "spec"

    @property
    def output(self) -> Path:
        if self.spec.output:
            return Path(self.spec.output)
        return self.files[0].parent / "out" / self.files[0].stem if self.files else Path("out")

    @contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Give the location of these keys to any spec error that has none."""
        try:
            yield
        except LocatedSpecError:
            raise
        except SpecError as error:
            path = (*self.within, *keys[1:]) if self.within else keys
            raise LocatedSpecError(f"{locate(self.document, path, self.name)}: {error}") from error

    def does_not_apply(self, keys: Keys, reason: str) -> None:
        warn(f"{locate(self.document, keys, self.name)}: this key does not apply, since {reason}.")

    def section(self, key: str) -> Any:
        if (section := getattr(self.spec, key)) is None:
            raise LocatedSpecError(f"{self.name}: there is no `{key}` section. Add one.")
        return section


def as_yaml(spec: Spec) -> str:
    """The spec with every default filled in and every path absolute. It can be run as it is."""
    content = spec.model_dump(mode="json", exclude_none=True)
    return yaml.safe_dump(content, sort_keys=False, allow_unicode=True, width=1000)


def load_spec(source: SpecSource, overrides: Sequence[tuple[str, Any]] = ()) -> LoadedSpec:
    if isinstance(source, Mapping):
        document, files = _with_base(dict(source), ())
        files, name = (), "spec"
    else:
        document, files = _read(Path(source), ())
        name = str(source)
    for key, value in overrides:
        document = _override(document, key.split("."), value, key, [])
    if "extends" in document:
        raise SpecError("`extends` cannot be overridden. Change it in the spec.")
    if keys := next(_placeholders(document), None):
        location = locate(document, keys, name)
        raise LocatedSpecError(f"{location}: replace {PLACEHOLDER} with a value.")
    checksums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in files if path.is_file()]
    try:
        spec = Spec.model_validate(document)
    except ValidationError as error:
        raise LocatedSpecError(explain(error, document, name)) from None
    return LoadedSpec(spec, document, files, checksums=tuple(checksums))


def _placeholders(value: Any, *keys: str) -> Iterator[Keys]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _placeholders(item, *keys, key)
    elif isinstance(value, str) and value == PLACEHOLDER:
        yield keys


def parse_override(option: str) -> tuple[str, Any]:
    """The key and value of one `--set KEY=VALUE`."""
    key, equals, text = option.partition("=")
    if not (equals and key.strip()):
        raise SpecError(f"--set {option}: write KEY=VALUE, as in standardize.family=delta-gamma.")
    location = Location(f"--set {key}", None, Path.cwd())
    is_yaml = text.strip().startswith(("[", "{", "'", '"')) or text.strip() in ("", "~", "null")
    return key.strip(), parse_document(text, location) if is_yaml else written(text, location)


def _read(path: Path, above: tuple[Path, ...]) -> tuple[dict[str, Any], tuple[Path, ...]]:
    document = read_document(path)
    if not isinstance(document, dict):
        raise SpecError(
            f"{path}: this is not a spec, which has keys such as `data:`. "
            "`fishidx init DATA_FILE` prints one to start from."
        )
    return _with_base(document, (*above, path))


def _with_base(
    document: dict[str, Any], chain: tuple[Path, ...]
) -> tuple[dict[str, Any], tuple[Path, ...]]:
    where = locate(document, ["extends"], str(chain[-1]) if chain else "spec")
    name = document.pop("extends", None)
    if name is None:
        return document, chain
    if not isinstance(name, str | os.PathLike) or "\0" in str(name):
        raise SpecError(f"{where}: this needs the path of one spec.")
    path = (chain[-1].parent if chain else Path()) / str(name).replace("\\", "/")
    if not os.path.isfile(path):  # noqa: PTH113  (pathlib raises on a name that is too long)
        raise SpecError(f"{where}: there is no file {path}. Paths are relative to the spec.")
    if any(path.samefile(earlier) for earlier in chain):
        cycle = " -> ".join(file.name for file in (*chain, path))
        raise SpecError(f"{where}: the specs extend each other in a cycle ({cycle}).")
    if len(chain) > limits.EXTENDS_DEPTH:
        raise SpecError(f"{where}: a chain of `extends` may be {limits.EXTENDS_DEPTH} specs long.")
    base, chain = _read(path, chain)
    base.pop("output", None)  # or a sensitivity run would replace the results of its base
    return _merge(base, document, []), chain


def _long_form(value: Any, keys: list[str]) -> dict[str, Any]:
    """A value as a mapping, so that one of its keys can change and the others stay."""
    if isinstance(value, dict):
        return value
    section = section_at(keys)
    if value is None or section is section_at(keys[:-1]):
        return {}
    return dict.fromkeys(getattr(section, "shorthand", ()), value)


def _merge(base: Any, override: Any, keys: list[str]) -> Any:
    if not isinstance(override, dict):
        return override
    base = _long_form(base, keys)
    kept = {key: value for key, value in base.items() if key not in override}
    merged = {key: _merge(base.get(key), value, [*keys, key]) for key, value in override.items()}
    return kept | merged


def _override(document: Any, keys: list[str], value: Any, option: str, above: list[str]) -> Any:
    if not keys:
        return value
    key, rest = keys[0], keys[1:]
    if len(above) > limits.YAML_DEPTH:
        raise SpecError(f"--set {option}: the key is nested too deep.")
    if isinstance(document, list) and key.isdecimal():
        if int(key) >= len(document):
            raise SpecError(f"--set {option}: the list has no item {key}. Items count from 0.")
        changed = _override(document[int(key)], rest, value, option, [*above, key])
        return [changed if i == int(key) else item for i, item in enumerate(document)]
    mapping = _long_form(document, above)
    changed = _override(mapping.get(key), rest, value, option, [*above, key])
    return mapping | {written(key, Location(f"--set {option}", None, Path.cwd())): changed}
