"""The working paper."""

import html
import re
import zipfile

import docx
import pytest

import fishidx
from helpers import cli, index_spec, make_trips, write_spec

ODD = "<w:b/> & \x07\x1b\u202e"
SHOWN = r"<w:b/> & \x07\x1b\u202e"


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    trips = make_trips(900, vessel_sd=0.5).replace({"area": {"east": f"e{ODD}t"}})
    settings = index_spec(formula="year + area + (1 | vessel)", diagnostics={"retrospective": 0})
    settings |= {"data": "trips.csv", "prepare": [{"keep": "vessel != 'boat07'"}]}
    settings["report"] = {"formats": ["html", "docx"]}
    path = write_spec(tmp_path_factory.mktemp("word"), settings, trips=trips)
    fishidx.standardize(path, out=path.parent / "out/spec")
    return path


@pytest.fixture(scope="module")
def written(spec):
    odd = {"report.title": f"Cod {ODD}\x00", "report.catch_unit": ODD}
    folder = fishidx.report(spec, overrides=odd).folder
    return docx.Document(folder / "report.docx"), (folder / "report.html").read_text("utf-8")


def texts(document, style):
    return [
        "".join(paragraph._p.xpath(".//w:t/text()"))
        for paragraph in document.paragraphs
        if paragraph.style.name == style
    ]


def test_it_is_in_the_order_of_a_working_paper(written):
    wanted = ["Summary", "Methods", "Results", "References", "Tables", "Figures"]
    assert texts(written[0], "Heading 1")[:6] == wanted
    assert any(each.startswith("Lo, N. C.") for each in texts(written[0], "Bibliography"))


def test_every_table_and_figure_is_numbered_and_the_text_points_to_them(written):
    document = written[0]
    names = [each.partition(".")[0] for each in texts(document, "Caption")]
    for kind in ("Table ", "Table A", "Figure "):
        each = [name for name in names if re.fullmatch(kind + r"\d+", name)]
        assert each == [f"{kind}{n}" for n in range(1, len(each) + 1)] and each
    assert len(names) == len(document.tables) + len(document.inline_shapes)
    fields = [each.split() for each in document.element.xpath("//w:fldSimple/@w:instr")]
    assert sum(field[0] == "SEQ" for field in fields) == len(names)
    targets = {field[1] for field in fields if field[0] == "REF"}
    assert len(targets) > 10 and targets <= set(document.element.xpath("//w:bookmarkStart/@w:name"))


def test_both_formats_have_the_same_numbers_and_figures(written):
    document, page = written
    on_page = {html.unescape(each) for each in re.findall('<td class="number">(.*?)</td>', page)}
    in_paper = {cell.text for table in document.tables for row in table.rows for cell in row.cells}
    assert len(on_page) > 100 and on_page <= in_paper
    assert len(document.inline_shapes) == page.count("<img ")


def test_users_text_stays_text(written):
    document, page = written
    assert texts(document, "Title") == [rf"Cod {SHOWN}\x00"]
    assert any(f"e{SHOWN}t" in each for each in document.element.xpath("//w:tc//w:t/text()"))
    assert html.escape(SHOWN) in page and not re.search("[\x00\x07\x1b\u202e]", page)


@pytest.mark.parametrize("confidential", [True, False])
def test_it_can_be_had_alone_and_names_no_vessel(spec, confidential):
    settings = {"report.formats": "docx", "report.confidential": confidential}
    folder = fishidx.report(spec, overrides=settings).folder
    with zipfile.ZipFile(folder / "report.docx") as file:
        parts = b"".join(file.read(name) for name in file.namelist() if name.endswith(".xml"))
        assert {each.date_time[0] for each in file.infolist()} == {1980}  # or no rerun is the same
    assert (b"boat0" in parts) != confidential and not (folder / "report.html").exists()


@pytest.mark.parametrize("formats", ["[]", "pdf"])
def test_other_formats_are_refused(spec, formats):
    run = cli("report", spec, "--set", f"report.formats={formats}")
    assert run.exit_code == 2 and "report.formats" in run.stderr
