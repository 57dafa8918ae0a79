"""The page's sections in the order of a working paper: summary, methods, results, references,
tables, figures, and appendices."""

import io
import itertools
import re
import zipfile
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from docx.shared import Pt

from fishidx.reporting import content
from fishidx.reporting.content import Block, Exhibit, Methods, Plot, Section, TextTable
from fishidx.reporting.prose.markup import spans, visible
from fishidx.reporting.word import styling
from fishidx.reporting.word.styling import TEXT_HEIGHT, TEXT_WIDTH, add_field, element

_CAPTION_ROOM = 90  # in points, for the heading and the caption that share a figure's page


@dataclass(frozen=True)
class _Item:
    """A table or a figure, with its number."""

    block: TextTable | Plot
    kind: str
    series: str  # the appendix's letter, if it stands there
    number: int
    group: str

    @property
    def name(self) -> str:
        return f"{self.kind} {self.series}{self.number}"

    @property
    def start(self) -> list[str]:
        return self.block.caption.split()[:4]

    @property
    def bookmark(self) -> str:
        return f"_Ref{self.kind}{self.series}{self.number}"


def word_file(title: str, sections: list[Section], files: Mapping[str, bytes]) -> bytes:
    """`files` has each figure as PNG."""
    paper = _Manuscript(visible(title), files)
    paper.write(sections)
    paper.document.save(saved := io.BytesIO())
    return _undated(saved)


def _undated(saved: io.BytesIO) -> bytes:
    """A file that differed by its time alone would be kept under `history` at every run."""
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(copy := io.BytesIO(), "w") as target:
        for name in source.namelist():
            target.writestr(zipfile.ZipInfo(name), source.read(name), zipfile.ZIP_DEFLATED)
    return copy.getvalue()


class _Manuscript:
    def __init__(self, title: str, files: Mapping[str, bytes]) -> None:
        self.document, self.files = styling.new_document(title), files
        self.bookmarks = 0
        self.items = defaultdict[tuple[str, str], list[_Item]](list)
        self.document.add_paragraph(title, "Title")

    def write(self, sections: list[Section]) -> None:
        by_role = defaultdict[str, list[Section]](list)
        for section in sections:
            by_role[section.role].append(section)
        for section in by_role["summary"]:
            self._section(section, 1)
        self._methods(sections)
        self._heading("Results", 1)
        for section in by_role["results"]:
            self._section(section, 2)
        for section in by_role["references"]:
            self._section(section, 1, "Bibliography")
        self._gathered("Tables", "Table", "")
        self._gathered("Figures", "Figure", "")
        self._gathered("Appendix: further tables", "Table", "A")
        for section in by_role["appendix"]:
            self._heading(f"Appendix: {section.heading.lower()}", 1)
            for block in section.blocks:
                if isinstance(block, TextTable):
                    self._place(*self._items(block, "", "A"))
                else:
                    self._text(block, 2, "Normal")

    def _heading(self, text: str, level: int) -> Any:
        return self.document.add_heading(visible(text), level)

    def _prose(self, paragraph: Any, text: str) -> None:
        for piece, is_code in spans(text):
            paragraph.add_run(visible(piece), "Code" if is_code else None)

    def _methods(self, sections: list[Section]) -> None:
        """What several groups have word for word is said once."""
        self._heading("Methods", 1)
        topics = defaultdict[str, dict[str, list[str]]](dict)
        for section in sections:
            for block in section.blocks:
                if isinstance(block, Methods):
                    said_of = topics[block.topic].setdefault(block.text, [])
                    said_of += [section.group] if section.group else []
        for topic, texts in sorted(topics.items(), key=lambda topic: topic[0] != "Data"):
            self._heading(topic, 2)
            for text, groups in texts.items():
                paragraph = self.document.add_paragraph()
                if groups and len(texts) > 1:
                    paragraph.add_run(visible(f"{'; '.join(groups)}. "), "Strong")
                self._prose(paragraph, text)

    def _section(self, section: Section, level: int, style: str = "Normal") -> None:
        """Its text, and where its tables and figures are."""
        if not (blocks := [block for block in section.blocks if not isinstance(block, Methods)]):
            return
        self._heading(section.heading, level)
        for is_shown, run in itertools.groupby(blocks, lambda block: isinstance(block, Exhibit)):
            if is_shown:
                self._refer([item for block in run for item in self._items(block, section.group)])
            else:
                for block in run:
                    self._text(block, level + 1, style)

    def _items(self, block: Block, group: str, series: str = "") -> list[_Item]:
        if isinstance(block, content.Folded):
            return [item for block in block.blocks for item in self._items(block, group, "A")]
        assert isinstance(block, TextTable | Plot | content.Checks | content.Findings)
        shown = block if isinstance(block, TextTable | Plot) else _as_table(block)
        kind = "Table" if isinstance(shown, TextTable) else "Figure"
        items = self.items[kind, series]
        items.append(_Item(shown, kind, series, len(items) + 1, group))
        return items[-1:]

    def _text(self, block: Block, level: int, style: str) -> None:
        add = self.document.add_paragraph
        if isinstance(block, content.Paragraph):
            self._prose(add(style=style), block.text)
        elif isinstance(block, content.Heading):
            self._heading(block.text, level)
        elif isinstance(block, content.Bullets):
            for item in block.items:
                self._prose(add(style="List Bullet"), item)
        else:
            assert isinstance(block, content.Attention)
            add("These need attention:" if block.items else "No check is queried.")
            for name, text in block.items:
                self._prose(add(style="List Bullet"), f"{name}. {text}")

    def _refer(self, items: list[_Item]) -> None:
        """A sentence for each, or for each run whose captions begin alike."""
        paragraph = self.document.add_paragraph()
        for _, run in itertools.groupby(items, lambda item: (item.kind, item.series, item.start)):
            first, *rest = run
            paragraph.add_run(" " if paragraph.runs else "")
            self._mention(paragraph, first)
            verb = "gives" if first.kind == "Table" else "shows"
            self._prose(paragraph, f" {verb} {_subject(first.block.caption)}")
            if rest:
                paragraph.add_run("; see also ")
                self._mention(paragraph, rest[0])
            if len(rest) > 1:
                paragraph.add_run(" to " if len(rest) > 2 else " and ")
                self._mention(paragraph, rest[-1])
            paragraph.add_run(".")

    def _mention(self, paragraph: Any, item: _Item) -> None:
        add_field(paragraph, f"REF {item.bookmark} \\h", item.name)

    def _gathered(self, title: str, kind: str, series: str) -> None:
        if items := self.items[kind, series]:
            self._heading(title, 1).paragraph_format.page_break_before = True
        for item in items:
            self._place(item)

    def _place(self, item: _Item) -> None:
        if isinstance(item.block, TextTable):
            spacing = self._caption(item).paragraph_format
            spacing.keep_with_next, spacing.space_before, spacing.space_after = True, Pt(16), Pt(4)
            self.document.element.body.sectPr.addprevious(styling.ruled_table(item.block))
            return
        run = self.document.add_paragraph(style="Figure").add_run()
        picture = run.add_picture(io.BytesIO(self.files[f"{item.block.name}.png"]))
        room = Pt(TEXT_HEIGHT - _CAPTION_ROOM)
        scale = min(Pt(TEXT_WIDTH) / picture.width, room / picture.height)
        picture.width, picture.height = round(picture.width * scale), round(picture.height * scale)
        picture._inline.docPr.set("descr", visible(item.block.caption))
        self._caption(item)

    def _caption(self, item: _Item) -> Any:
        paragraph = self.document.add_paragraph(style="Caption")
        self.bookmarks += 1
        paragraph._p.append(element("bookmarkStart", id=self.bookmarks, name=item.bookmark))
        paragraph.add_run(f"{item.kind} {item.series}")
        add_field(paragraph, f"SEQ {item.kind}{item.series} \\* ARABIC", str(item.number))
        paragraph._p.append(element("bookmarkEnd", id=self.bookmarks))
        paragraph.add_run(visible(f". {item.group}: " if item.group else ". "))
        self._prose(paragraph, item.block.caption)
        return paragraph


def _subject(caption: str) -> str:
    """Its first sentence, to go inside another."""
    text = re.split(r"(?<!et al)\.(?: |$)", caption)[0]
    return text if text[1:2].isupper() or text.startswith("Type ") else text[:1].lower() + text[1:]


def _as_table(block: content.Checks | content.Findings) -> TextTable:
    if isinstance(block, content.Findings):
        rows = [
            ["accepted" if row["accepted"] else "open", f"{number}. {row['check']}", row["message"]]
            for number, row in enumerate(block.rows, start=1)
        ]
        header = ["Status", "Check", "Finding"]
        return TextTable("The findings of the audit.", header, rows, [False] * 3, [2])
    checks = sorted(block.rows, key=lambda row: row["status"] == "ok")
    rows = [[row["status"], row["check"], row["finding"], row["next_step"] or ""] for row in checks]
    header = ["Status", "Check", "Finding", "Next step"]
    return TextTable("The checks of these results.", header, rows, [False] * 4, [2, 3])
