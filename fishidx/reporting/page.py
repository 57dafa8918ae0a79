"""Render the figures and the pages."""

import base64
import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

from fishidx.base import parallel
from fishidx.reporting.content import Paragraph, Plot, Section, plots_of
from fishidx.reporting.figures.drawing import render
from fishidx.reporting.prose.markup import spans, visible

PAGE = "report.html"
Files = dict[str, bytes]


@dataclass(frozen=True)
class GroupPage:
    """Its sections are made when it is written, so that a large batch never has them all."""

    file: str
    name: str
    sections: Callable[[], list[Section]]
    figures: tuple[str, ...] = ()  # those that report.html has too


def page_files(title: str, sections: list[Section]) -> Files:
    """report.html, which holds its figures, and each figure as PNG and as SVG."""
    plots, files = plots_of(sections), Files()
    for drawn in _drawn(plots):
        files |= drawn
    images = {plot.name: _address(plot.name, files) for plot in plots}
    return {PAGE: _html(title, sections, images), **files}


def _drawn(plots: list[Plot]) -> Iterator[Files]:
    return parallel.run(render, plots, len(plots), "Figures", seconds=0.4)


def group_files(title: str, pages: list[GroupPage], files: Files) -> Files:
    """A page for each group of a batch. `files` has the figures that are drawn already."""
    tasks = (
        (title, page, {name: _address(name, files) for name in page.figures}) for page in pages
    )
    written = parallel.run(_group_page, tasks, len(pages), "Pages")
    return dict(zip((page.file for page in pages), written, strict=True))


def _group_page(task: tuple[str, GroupPage, dict[str, str]]) -> bytes:
    """A group that the report does not hold in full gets the figure of its index alone. All
    of them would take seconds for each group of hundreds."""
    title, page, images = task
    sections = page.sections()
    for plot in plots_of(sections):
        if plot.name.startswith("index") and plot.name not in images:
            images[plot.name] = _address(plot.name, render(plot, ["svg"]))
    sections = [_without_undrawn(section, images) for section in sections]
    return _html(f"{title}: {page.name}", sections, images, back=PAGE)


def _without_undrawn(section: Section, images: Mapping[str, str]) -> Section:
    kept = [
        block for block in section.blocks if not isinstance(block, Plot) or block.name in images
    ]
    if len(kept) < len(section.blocks):
        text = "This section has more figures if the group is listed as `groups` under `report`."
        kept.append(Paragraph(text))
    return replace(section, blocks=kept)


def _address(name: str, files: Files) -> str:
    """The smaller of a figure's files, as a page embeds it."""
    kinds = {"png": files.get(f"{name}.png"), "svg+xml": files.get(f"{name}.svg")}
    drawn = [(kind, content) for kind, content in kinds.items() if content is not None]
    kind, content = min(drawn, key=lambda pair: len(pair[1]))
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


@functools.cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: visible(value) if type(value) is str else value,
    )
    environment.filters |= {"kind": lambda block: type(block).__name__, "spans": spans}
    text = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    return environment.from_string(text)


def _html(title: str, sections: list[Section], images: Mapping[str, str], back: str = "") -> bytes:
    html = _template().render(title=title, sections=sections, images=images, back=back)
    return str(html).encode("utf-8")
