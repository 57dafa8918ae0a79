"""`s(...)` and `te(...)`, written as in mgcv."""

from dataclasses import dataclass
from typing import NoReturn

from fishidx.base import limits, syntax
from fishidx.base.errors import SpecError
from fishidx.base.syntax import Apply, Name, Node, Number, Text
from fishidx.base.text import shorten

SMOOTHS = ("s", "te")
_INSTEAD = {
    "re": "Write (1 | group).",
    "fs": "Write s(x, by = group).",
    "sz": "Write s(x, by = group).",
    "cp": 'Write bs = "cc".',
    **dict.fromkeys(("cs", "ps", "bs", "ad"), 'Write bs = "cr".'),
    **dict.fromkeys(("gp", "sos", "so", "mrf"), "Write s(x, y), or give `space` for a field."),
    "fx": "For a spline with fixed degrees of freedom, write ns(x, 4).",
    "sp": "Smoothness is always estimated. For a fixed amount, write ns(x, 4).",
    "m": "The penalty is always on the second derivative. Leave `m` out.",
    "id": "Each curve has a smoothness of its own. Leave `id` out.",
    "pc": "A smooth sums to zero over the trips. Leave `pc` out.",
    "d": "Each direction of te(x, y) has one covariate. Leave `d` out.",
}


@dataclass(frozen=True)
class Smooth:
    kinds: tuple[str, ...]  # `tp`, `cr` or `cc`; a tensor has one for each direction
    sizes: tuple[int, ...]
    dimensions: int
    by_level: bool = False

    @property
    def is_tensor(self) -> bool:
        return len(self.kinds) > 1

    @property
    def options(self) -> str:
        """Those that differ from the defaults, as they are written."""
        kind, size = _defaults(self.is_tensor, self.dimensions)
        written = {"bs": [f'"{kind}"' for kind in self.kinds], "k": list(map(str, self.sizes))}
        changed = {"bs": set(self.kinds) != {kind}, "k": set(self.sizes) != {size}}
        return "".join(
            f", {key} = " + (value[0] if len(set(value)) == 1 else f"c({', '.join(value)})")
            for key, value in written.items()
            if changed[key]
        )


def _defaults(is_tensor: bool, dimensions: int) -> tuple[str, int]:
    return ("cr", 5) if is_tensor else ("tp", 10 if dimensions == 1 else 30)


def _fail(node: Node, problem: str) -> NoReturn:
    raise SpecError(f"`{shorten(syntax.show(node))}` {problem}")


def read_smooth(node: Apply) -> tuple[list[Node], Smooth, Node | None]:
    """The covariates, the kind of smooth, and the factor of `by`."""
    covariates, options = _split(node)
    is_tensor, n = node.head == "te", len(covariates)
    if n > 2 or len(set(covariates)) < max(n, 1 + is_tensor):
        _fail(node, "needs different covariates: s(x), s(x, y) or te(x, y).")
    kind, size = _defaults(is_tensor, n)
    each = n if is_tensor else 1
    kinds = tuple(
        _kind(node, kind_node) for kind_node in _listed(node, options.get("bs", Text(kind)), each)
    )
    if is_tensor and "tp" in kinds:
        _fail(node, 'is a product of "cr" or "cc" splines. For a thin plate, write s(x, y).')
    if n == 2 and not is_tensor and kinds != ("tp",):
        _fail(node, f'cannot have bs = "{kinds[0]}" in two dimensions. Write te(x, y), with that.')
    given = _listed(node, options.get("k", Number(size)), each)
    least = [4 if kind == "cc" or (kind == "tp" and n == 2) else 3 for kind in kinds]
    sizes = tuple(_size(node, *pair) for pair in zip(given, least, strict=True))
    if is_tensor and sizes[0] * sizes[1] > limits.SMOOTH_SIZE:
        _fail(node, f"has over {limits.SMOOTH_SIZE} columns. Lower `k`.")
    by = options.get("by")
    if not (
        by is None or isinstance(by, Name) or getattr(by, "head", "") in ("factor", "as.factor")
    ):
        _fail(node, "needs a factor as `by`. Make one with `bin` or `derive`.")
    return covariates, Smooth(kinds, sizes, n, by is not None), by


def _split(node: Apply) -> tuple[list[Node], dict[str, Node]]:
    covariates, options = [], dict[str, Node]()
    for argument in node.arguments:
        if not (isinstance(argument, Apply) and argument.head == "="):
            covariates.append(argument)
            continue
        key, value = syntax.show(argument.arguments[0]), argument.arguments[1]
        if key not in ("k", "bs", "by"):
            instead = _INSTEAD.get(key, "The options are `k`, `bs` and `by`.")
            _fail(node, f"has `{key}`, which is not supported. {instead}")
        if key in options:
            _fail(node, f"has `{key}` twice. Keep one.")
        options[key] = value
    return covariates, options


def _listed(node: Apply, value: Node, n: int) -> tuple[Node, ...]:
    values = value.arguments if isinstance(value, Apply) and value.head == "c" else (value,)
    if len(values) not in (1, n):
        _fail(node, f"takes {'one value, or two,' if n > 1 else 'one value'} for `k` and `bs`.")
    return values * (n // len(values))


def _kind(node: Apply, value: Node) -> str:
    kind = str(value.value) if isinstance(value, Text | Name) else syntax.show(value)
    if kind not in ("tp", "cr", "cc"):
        instead = _INSTEAD.get(
            kind, 'The nearest is the default, bs = "tp"; there are also "cr" and "cc".'
        )
        _fail(node, f'has bs = "{kind}", which is not supported. {instead}')
    if not isinstance(value, Text):
        _fail(node, f'needs quotes: bs = "{kind}".')
    return kind


def _size(node: Apply, value: Node, least: int) -> int:
    if not (isinstance(value, Number) and value.value in range(least, limits.SMOOTH_SIZE + 1)):
        _fail(node, f"needs a whole number from {least} to {limits.SMOOTH_SIZE} as `k`.")
    return int(value.value)
