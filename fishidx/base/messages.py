"""Warnings, notes and progress. Any layer may send them; the caller decides where they go."""

import time
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Literal, NamedTuple, TypeVar

T = TypeVar("T")


class Message(NamedTuple):
    level: Literal["note", "warning"]
    text: str
    size: float = 0.0  # by how much the result may be off, as a share of it, where that is known
    topic: str = ""  # of a warning that many groups of a batch may have


Listener = Callable[[Message], None]
# Given a label and a total, shows a bar while open, and yields the function that advances it.
Display = Callable[[str, int | None], AbstractContextManager[Callable[[], None]]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_display: ContextVar[Display | None] = ContextVar("display", default=None)


def send(message: Message) -> None:
    if listener := _listener.get():
        listener(message)


def warn(text: str, size: float = 0.0, topic: str = "") -> None:
    """Something that the analyst should look at before using the result."""
    send(Message("warning", text, size, topic))


def note(text: str) -> None:
    """Something that fishidx decided or detected, for the record."""
    send(Message("note", text))


@contextmanager
def setting(variable: ContextVar[T], value: T) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


def listening(listener: Listener | None) -> AbstractContextManager[None]:
    return setting(_listener, listener)


def displaying(display: Display | None) -> AbstractContextManager[None]:
    return setting(_display, display)


@contextmanager
def muted() -> Iterator[None]:
    """For refits, whose messages would repeat those of the main fit."""
    with listening(None), displaying(None):
        yield


@contextmanager
def recorded() -> Iterator[list[Message]]:
    """Keep each distinct message, and pass it on once."""
    outer = _listener.get()
    kept, seen = list[Message](), set[tuple]()

    def keep(message: Message) -> None:
        if message[:2] not in seen:
            seen.add(message[:2])
            kept.append(message)
            if outer:
                outer(message)

    with listening(keep):
        yield kept


@contextmanager
def gravest_first() -> Iterator[None]:
    """Hold the warnings back, and pass them on by their size. Those of no known size come last."""
    outer, held = _listener.get(), list[Message]()

    def hold(message: Message) -> None:
        if message.level == "warning":
            held.append(message)
        elif outer:
            outer(message)

    try:
        with listening(hold):
            yield
    finally:
        for message in sorted(held, key=lambda message: -message.size):
            send(message)


def about(subject: str) -> AbstractContextManager[None]:
    """Begin each message with what it is about, such as the species."""
    outer = _listener.get()
    if not subject or outer is None:
        return nullcontext()
    return listening(lambda message: outer(message._replace(text=f"{subject}: {message.text}")))


def track(items: Iterable[T], label: str, total: int | None) -> Iterator[T]:
    """Yield the items, with a progress bar where there is a display."""
    display = _display.get()
    with display(label, total) if display else nullcontext(lambda: None) as advance:
        for item in items:
            yield item
            advance()


def track_if_slow(items: Iterable[T], label: str) -> Generator[T, None, None]:
    """As `track`, for work that mostly takes no time. The bar comes only after two seconds."""
    rest, start = iter(items), time.monotonic()
    for item in rest:
        yield item
        if time.monotonic() - start > 2:
            yield from track(rest, label, None)
