"""Render the figures and the pages."""

import base64
import functools
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from importlib import resources
from typing import Any

from fishidx.base import parallel
from fishidx.reporting.content import Paragraph, Plot, Section, plots_of
from fishidx.reporting.figures.drawing import is_quick, load_matplotlib, render, render_svg
from fishidx.reporting.prose.markup import spans, visible

PAGE = "report.html"
_TOO_FEW_FOR_PROCESSES = 60  # quick figures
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
    for plot, (png, svg) in zip(plots, _drawn(plots), strict=True):
        files |= {f"{plot.name}.png": png, f"{plot.name}.svg": svg}
    images = {plot.name: _smaller(plot.name, files) for plot in plots}
    return {PAGE: _html(title, sections, images), **files}


def _drawn(plots: list[Plot]) -> Iterable[tuple[bytes, bytes]]:
    if len(plots) <= _TOO_FEW_FOR_PROCESSES and all(map(is_quick, plots)):
        with ThreadPoolExecutor(2) as threads:  # one compresses while the other draws
            return list(threads.map(render, plots))
    load_matplotlib()  # or the first figure would look slow enough to start processes for
    return parallel.run(render, plots, len(plots), "Figures")


def group_files(title: str, pages: list[GroupPage], files: Files) -> Files:
    """A page for each group of a batch. `files` has the figures that are drawn already."""
    tasks = (
        (
            title,
            page,
            {name: _smaller(name, files) for name in page.figures if f"{name}.svg" in files},
        )
        for page in pages
    )
    written = parallel.run(_group_page, tasks, len(pages), "Pages")
    return dict(zip((page.file for page in pages), written, strict=True))


def _group_page(task: tuple[str, GroupPage, dict[str, str]]) -> bytes:
    title, page, images = task
    sections = page.sections()
    for plot in plots_of(sections):
        if plot.name not in images and is_quick(plot):
            images[plot.name] = _svg_address(render_svg(plot))
    sections = [_without_undrawn(section, images) for section in sections]
    return _html(f"{title}: {page.name}", sections, images, back=PAGE)


def _without_undrawn(section: Section, images: Mapping[str, str]) -> Section:
    """Maps and the like take seconds each, which is too long for every group of hundreds."""
    kept = [own for own in section.blocks if not isinstance(own, Plot) or own.name in images]
    if len(kept) < len(section.blocks):
        text = "This section has more figures if the group is listed as `groups` under `report`."
        kept.append(Paragraph(text))
    return replace(section, blocks=kept)


def _smaller(name: str, files: Files) -> str:
    png, svg = files[f"{name}.png"], files[f"{name}.svg"]
    if len(svg) < len(png):
        return _svg_address(svg)
    return f"data:image/png;base64,{base64.b64encode(png).decode()}"


def _svg_address(svg: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"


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
