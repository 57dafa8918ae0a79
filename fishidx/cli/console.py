"""What the terminal shows: results on standard output, everything else on standard error."""

import itertools
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console, JustifyMethod
from rich.progress import Progress
from rich.table import Table
from rich.text import Text

from fishidx.base import messages
from fishidx.base.outputs import OUTPUTS
from fishidx.base.result import Result
from fishidx.base.text import format_column, plural

_MOST_ROWS = 80
_MOST_ALIKE = 3  # warnings of one topic, in a batch
# On a narrow terminal.
_FIRST_TO_GO = (
    "n_positive",
    "cv_model",
    "biomass_se",
    "biomass_rho",
    "nominal",
    "estimable",
    "both",
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def _console(stream: Any) -> Console:
    if hasattr(stream, "reconfigure"):  # a Windows code page cannot show every species' name
        stream.reconfigure(errors="replace")
    terminal = stream.isatty()
    width = None if terminal else 250
    return Console(file=stream, force_terminal=terminal, width=width, highlight=False)


def _plain(text: str, style: str = "") -> Text:
    """Users' text is never markup, and never a terminal's control code."""
    return Text(_CONTROL.sub("?", text), style)


class Screen:
    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self.out, self.err = _console(sys.stdout), _console(sys.stderr)
        self._progress = Progress(console=self.err, transient=True, redirect_stdout=False)
        self._topics = Counter[str]()

    def say(self, label: str, text: str, style: str = "") -> None:
        self.err.print(Text.assemble((label, style), _plain(text)), soft_wrap=True)

    def message(self, message: messages.Message) -> None:
        if message.level == "warning":
            self._topics[message.topic] += 1
            if not message.topic or self._topics[message.topic] <= _MOST_ALIKE:
                self.say("Warning: ", message.text, "bold yellow")
        elif not self.quiet:
            self.say("Note: ", message.text, "dim")

    def error(self, text: str) -> None:
        self.say("Error: ", text, "bold red")

    @contextmanager
    def attached(self) -> Iterator[None]:
        display = self._bar if self.err.is_terminal and not self.quiet else None
        try:
            with messages.listening(self.message), messages.displaying(display):
                yield
        finally:
            if self._progress.live.is_started:
                self._progress.stop()
            self._count_the_rest()

    def _count_the_rest(self) -> None:
        for topic, n in self._topics.items():
            if topic and n > _MOST_ALIKE:
                more = plural(n - _MOST_ALIKE, "more group")
                text = f'The check "{topic}" warns of {more}. See the table `assumptions`.'
                self.say("Warning: ", text, "bold yellow")
        self._topics.clear()

    @contextmanager
    def _bar(self, label: str, total: int | None) -> Iterator[Callable[[], None]]:
        task = self._progress.add_task(label, total=total)
        self._progress.start()
        try:
            yield lambda: self._progress.advance(task)
        finally:
            self._progress.remove_task(task)

    def result(self, command: str, name: str, result: Result) -> None:
        if self.quiet:
            return
        for table, output in OUTPUTS[command].items():
            if output.terminal and table in result:
                self._table(result[table], table, output.terminal.split())
        if command == "check":
            n = int((~result["audit"]["accepted"]).sum()) if "audit" in result else 0
            verdict = f"{plural(n, 'finding')} to review" if n else "no faults found"
            self.say("", f"{name}: {verdict}.")
        if result.folder:
            reports = [result.folder / f"report.{kind}" for kind in ("html", "docx")]
            for path in filter(Path.exists, reports) if command == "report" else [result.folder]:
                self.say("", f"Wrote {path}")

    def _table(self, frame: Any, name: str, columns: list[str]) -> None:
        """One table for each group of a batch, as far as there is room."""
        groups = list(itertools.takewhile(lambda column: column not in columns, frame.columns))
        ratio = f", rho = {frame['new_over_old'].iloc[0]}" if "new_over_old" in frame else ""
        title = name + ratio
        frame = frame[frame["status"] != "ok"] if name == "checklist" else frame
        twins = [
            c for c in ("cv_model", "cv_robust") if c in frame and frame[c].equals(frame["cv"])
        ]
        shown = frame.head(_MOST_ROWS).drop(columns=twins)
        shown = shown.assign(year=shown["time_step"]) if "time_step" in shown else shown
        pieces = shown.groupby(groups, sort=False, dropna=False) if groups else [((), shown)]
        for keys, rows in pieces:
            cells = {c: format_column(c, rows[c].tolist()) for c in columns if c in rows}
            labels = [str(key) for key in keys if key is not None and key == key]  # not NaN
            filled = {column: texts for column, texts in cells.items() if any(texts)}
            self._print(": ".join([title, *labels]), filled, rows)
        if len(frame) > _MOST_ROWS:
            self.out.print(_plain(f"{len(frame) - _MOST_ROWS:,} more rows are in {name}.csv."))

    def _print(self, title: str, cells: dict[str, list[str]], frame: Any) -> None:
        for column in _FIRST_TO_GO:
            width = sum(max(map(len, [name, *texts])) + 2 for name, texts in cells.items())
            if width > self.out.width:
                cells.pop(column, None)
        if not cells:
            return
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
        for column in cells:
            numeric = frame[column].dtype.kind in "iuf"
            side: JustifyMethod = "right" if numeric else "left"
            table.add_column(_plain(column), justify=side, overflow="fold")
        for row in zip(*cells.values(), strict=True):
            table.add_row(*map(_plain, row))
        self.out.print(_plain(title, "bold"), table, "")
