"""The document's page, styles and tables, so that an analyst changes the look in one place."""

import re
from html import escape
from typing import Any

import docx
import numpy as np
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement, parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from fishidx.reporting.content import TextTable
from fishidx.reporting.prose.markup import spans, visible

TEXT_WIDTH, TEXT_HEIGHT = 470, 690  # in points: within the margins of both A4 and Letter
CELL_SIZE = 8
_FONT = "Times New Roman"
# The size, and the space before and after.
_SIZES = {
    "Normal": (11, 4, 4),
    "Title": (18, 0, 12),
    "Heading 1": (13, 16, 6),
    "Heading 2": (11.5, 10, 4),
    "Heading 3": (11, 8, 3),
    "Caption": (10, 6, 8),
    "Table Text": (CELL_SIZE, 1, 1),
    "Table Number": (CELL_SIZE, 1, 1),
    "Figure": (11, 10, 0),
    "Bibliography": (10, 0, 4),
}
_RULE = '<w:{} w:val="single" w:sz="8" w:space="0" w:color="000000"/>'
_TABLE = f"""<w:style {nsdecls("w")} w:type="table" w:customStyle="1" w:styleId="Results">
<w:name w:val="Results"/><w:basedOn w:val="TableNormal"/>
<w:tblPr><w:tblBorders>{_RULE.format("top")}{_RULE.format("bottom")}</w:tblBorders>
<w:tblCellMar><w:left w:w="60" w:type="dxa"/><w:right w:w="60" w:type="dxa"/></w:tblCellMar>
</w:tblPr>
<w:tblStylePr w:type="firstRow"><w:rPr><w:b/></w:rPr>
<w:tcPr><w:tcBorders>{_RULE.format("bottom")}</w:tcBorders><w:vAlign w:val="bottom"/></w:tcPr>
</w:tblStylePr></w:style>"""


def new_document(title: str) -> Any:
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(22)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    add_field(footer, "PAGE", "1")
    about.title, about.author, about.comments = title[:255], "", ""
    for date in about._element.xpath("dcterms:created | dcterms:modified"):  # the template's
        about._element.remove(date)
    _set_styles(document.styles)
    # Or Word would open it as a file of Word 2010, in compatibility mode.
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    return document


def _set_styles(styles: Any) -> None:
    for name, (size, before, after) in _SIZES.items():
        if name not in styles:
            styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
        font, spacing = styles[name].font, styles[name].paragraph_format
        for themed in styles[name].element.xpath("w:rPr/w:rFonts | w:pPr/w:pBdr"):
            themed.getparent().remove(themed)
        font.name, font.size, font.color.rgb = _FONT, Pt(size), RGBColor(0, 0, 0)
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    styles["Caption"].font.bold = False
    styles["Caption"].paragraph_format.keep_together = True
    styles["Figure"].paragraph_format.keep_with_next = True
    styles["Figure"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    styles["Table Number"].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT
    hanging = styles["Bibliography"].paragraph_format
    hanging.left_indent, hanging.first_line_indent = Pt(20), Pt(-20)
    styles.add_style("Code", WD_STYLE_TYPE.CHARACTER).font.italic = True
    styles.element.append(parse_xml(_TABLE))


def element(tag: str, *children: Any, **attributes: object) -> Any:
    made = OxmlElement(f"w:{tag}", {qn(f"w:{key}"): str(text) for key, text in attributes.items()})
    made.extend(children)
    return made


def add_field(paragraph: Any, instruction: str, shown: str) -> None:
    """Something that Word keeps up to date, such as a table's number."""
    run = paragraph.add_run(shown)._r
    paragraph._p.append(element("fldSimple", run, instr=f" {instruction} "))


# In points, and ample, since a reader without the font gets a wider one.
_LETTER, _PADDING, _BOLD = 0.64 * CELL_SIZE, 8, 1.1
_LONGEST_WORD = 18  # a longer one may be broken
_SMALLEST = 6.5
_ON_ONE_PAGE = 30  # rows


def ruled_table(table: TextTable) -> Any:
    """As XML in one piece, since python-docx takes a millisecond for each cell."""
    points, size = _widths(table)
    widths = [round(20 * point) for point in points]
    together = len(table.rows) <= _ON_ONE_PAGE
    rows = [_row(table, table.header, widths, size, True, is_header=True)]
    rows += [
        _row(table, row, widths, size, together and number < len(table.rows))
        for number, row in enumerate(table.rows, start=1)
    ]
    columns = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
    return parse_xml(
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblStyle w:val="Results"/>'
        f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
        '<w:tblLook w:val="0620" w:firstRow="1" w:noHBand="1" w:noVBand="1"/></w:tblPr>'
        f"<w:tblGrid>{columns}</w:tblGrid>{''.join(rows)}</w:tbl>"
    )


def _widths(table: TextTable) -> tuple[list[float], float]:
    """Each column gets its longest word, and what is left goes to those with longer text.
    With them the size of the letters, which is smaller in a table that is too wide."""
    least, most = np.zeros((2, len(table.header)))
    for at, (name, *cells) in enumerate(zip(table.header, *table.rows, strict=True)):
        pieces = cells if table.numeric[at] else re.split("[ -]", " ".join(cells))
        in_header = [_BOLD * len(word) + 0.4 for word in re.split("[ -]", name)]
        word = max([1, *map(len, pieces), *in_header])
        least[at] = _PADDING + _LETTER * min(word, _LONGEST_WORD)
        most[at] = max(least[at], _PADDING + _LETTER * max(len(name) * 0.5, *map(len, cells), 6))
    if least.sum() >= TEXT_WIDTH:
        shrunk = TEXT_WIDTH / least.sum()
        return list(least * shrunk), max(float(CELL_SIZE * shrunk) - 0.5, _SMALLEST)
    share = min((TEXT_WIDTH - least.sum()) / ((most - least).sum() or 1), 1)
    return list(least + share * (most - least)), CELL_SIZE


def _row(
    table: TextTable,
    cells: list[str],
    widths: list[int],
    size: float,
    with_next: bool,
    is_header: bool = False,
) -> str:
    pieces = [f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>"]
    for at, (text, width) in enumerate(zip(cells, widths, strict=True)):
        style = "TableNumber" if table.numeric[at] else "TableText"
        runs = spans(text) if at in table.sentences else [(text, False)]
        pieces.append(
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/></w:tcPr><w:p><w:pPr>'
            f'<w:pStyle w:val="{style}"/>{"<w:keepNext/>" * with_next}</w:pPr>'
            f"{''.join(_run(*run, size) for run in runs)}</w:p></w:tc>"
        )
    return "".join(pieces) + "</w:tr>"


def _run(text: str, is_code: bool, size: float) -> str:
    style = '<w:rStyle w:val="Code"/>' * is_code
    style += f'<w:sz w:val="{round(2 * size)}"/>' * (size != CELL_SIZE)
    return (
        f'<w:r><w:rPr>{style}</w:rPr><w:t xml:space="preserve">{escape(visible(text))}</w:t></w:r>'
    )
