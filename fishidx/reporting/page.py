"""Render the figures and the page."""

import base64
from importlib import resources

from fishidx.base import parallel
from fishidx.reporting.content import Plot, Section
from fishidx.reporting.figures.drawing import render


def page_files(title: str, sections: list[Section]) -> dict[str, bytes]:
    """report.html, which holds its figures, and each figure as PNG and as SVG."""
    import jinja2

    plots = [block for section in sections for block in section.blocks if isinstance(block, Plot)]
    files: dict[str, bytes] = {}
    images = {}
    for plot, (png, svg) in zip(
        plots, parallel.run(render, plots, len(plots), "Figures"), strict=True
    ):
        files |= {f"{plot.name}.png": png, f"{plot.name}.svg": svg}
        kind, content = ("svg+xml", svg) if len(svg) < len(png) else ("png", png)
        images[plot.name] = f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["kind"] = lambda block: type(block).__name__
    template = resources.files(__package__).joinpath("page.html.jinja").read_text(encoding="utf-8")
    html = environment.from_string(template).render(title=title, sections=sections, images=images)
    return {"report.html": html.encode("utf-8", "replace"), **files}
