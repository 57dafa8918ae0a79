"""Marks as SVG, and as PNG through Matplotlib's renderer."""

import html
import math
import struct
import zlib
from typing import Any

import numpy as np

from fishidx.base.arrays import Floats
from fishidx.reporting.sketch.marks import Discs, Mark, Pen, Strokes, Words, outline, text_width

DPI = 200
_ANCHORS = {0: "start", 0.5: "middle", 1: "end"}


def as_svg(marks: list[Mark], width: float, height: float) -> bytes:
    head = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.1f}pt" height="{height:.1f}pt" '
        f'viewBox="0 0 {width:.1f} {height:.1f}" stroke-linejoin="round" '
        'font-family="DejaVu Sans, Verdana, sans-serif">'
        '<rect width="100%" height="100%" fill="white"/>'
    )
    lines = [head, *(_element(mark, height) for mark in marks), "</svg>\n"]
    return "\n".join(lines).encode("utf-8")


def _element(mark: Mark, height: float) -> str:
    if isinstance(mark, Words):
        turn = f" rotate({-mark.angle:g})" if mark.angle else ""
        return (
            f'<text transform="translate({mark.x:.2f} {height - mark.y:.2f}){turn}" '
            f'font-size="{mark.size:g}" text-anchor="{_ANCHORS[mark.along]}">'
            f"{html.escape(mark.text)}</text>"
        )
    if isinstance(mark, Discs):
        circles = (
            f'<circle cx="{x:.2f}" cy="{height - y:.2f}" r="{radius:.2f}"/>'
            for (x, y), radius in zip(mark.centres.tolist(), mark.radii.tolist(), strict=True)
        )
        return f"<g {_paint(mark.pen)}>{''.join(circles)}</g>"
    end = "z" if mark.pen.fill else ""
    path = "".join(
        "M" + " ".join(f"{x:.2f},{height - y:.2f}" for x, y in piece.tolist()) + end
        for piece in mark.pieces
    )
    return f'<path {_paint(mark.pen)} d="{path}"/>'


def _paint(pen: Pen) -> str:
    said = [f'fill="{pen.fill or "none"}"']
    said += [f'stroke="{pen.stroke}" stroke-width="{pen.width:g}"'] if pen.stroke else []
    said += [f'stroke-dasharray="{" ".join(f"{d:g}" for d in pen.dashes)}"'] if pen.dashes else []
    said += [f'opacity="{pen.alpha:g}"'] if pen.alpha < 1 else []
    return " ".join(said)


def as_pixels(marks: list[Mark], width: float, height: float) -> Floats:
    from matplotlib.backends.backend_agg import RendererAgg
    from matplotlib.colors import to_rgba
    from matplotlib.transforms import Affine2D

    scale = DPI / 72
    renderer = RendererAgg(round(width * scale), round(height * scale), DPI)
    np.asarray(renderer.buffer_rgba())[:] = 255
    to_pixels = Affine2D().scale(scale)
    for mark in marks:
        pen = Pen(fill="black") if isinstance(mark, Words) else mark.pen
        context = renderer.new_gc()
        context.set_snap(None if isinstance(mark, Strokes) else False)  # keeps rules sharp
        context.set_linewidth(pen.width if pen.stroke else 0)
        context.set_foreground(to_rgba(pen.stroke or "black", pen.alpha))
        context.set_dashes(0, pen.dashes or None)
        fill = to_rgba(pen.fill, pen.alpha) if pen.fill else None
        renderer.draw_path(context, _path(mark), to_pixels, fill)
    return np.asarray(renderer.buffer_rgba())


def _path(mark: Mark) -> Any:
    from matplotlib.path import Path

    if isinstance(mark, Words):
        vertices, codes = outline(mark.text)
        cos, sin = math.cos(math.radians(mark.angle)), math.sin(math.radians(mark.angle))
        placed = vertices * mark.size - [mark.along * text_width(mark.text, mark.size), 0]
        return Path(placed @ [[cos, sin], [-sin, cos]] + [mark.x, mark.y], codes)
    if isinstance(mark, Discs):
        circle: Any = Path.unit_circle()
        rims = mark.centres[:, None] + mark.radii[:, None, None] * circle.vertices
        return Path(rims.reshape(-1, 2), np.tile(circle.codes, len(rims)))
    pieces = [np.vstack([own, own[:1]]) if mark.pen.fill else own for own in mark.pieces]
    lengths = np.array([len(own) for own in pieces], dtype=int)
    codes = np.full(lengths.sum(), Path.LINETO)
    codes[lengths.cumsum() - 1] = Path.CLOSEPOLY if mark.pen.fill else Path.LINETO
    codes[lengths.cumsum() - lengths] = Path.MOVETO
    return Path(np.vstack([np.empty((0, 2)), *pieces]), codes)


def as_png(pixels: Floats) -> bytes:
    """With no filter: Pillow's search for one takes longer than drawing the chart."""
    height, width = pixels.shape[:2]
    rows = np.zeros((height, 1 + 4 * width), np.uint8)
    rows[:, 1:] = pixels.reshape(height, -1)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),
        b"pHYs": struct.pack(">IIB", *[round(DPI / 0.0254)] * 2, 1),
        b"IDAT": zlib.compress(rows.data, 3),
        b"IEND": b"",
    }
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
