"""What a workbook holds besides plain values."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

import fishidx
from fishidx import DataError
from fishidx.base import messages
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from helpers import ROOT

XLS = ROOT / "tests/fixtures/synthetic_1904.xls"


def workbook(folder, *rows, from_1904=False, cells=None, results=None):
    book, path = openpyxl.Workbook(), folder / "t.xlsx"
    book.epoch = CALENDAR_MAC_1904 if from_1904 else book.epoch
    for row in rows:
        book.active.append(row)
    for place, value in (cells or {}).items():
        book.active[place] = value
    book.save(path)
    if results:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        stored = iter(results)
        with zipfile.ZipFile(path, "w") as archive:
            for name, item in parts.items():
                item = re.sub(rb"<v ?/>|<v></v>", lambda _: b"<v>%d</v>" % next(stored), item)
                archive.writestr(name, item)
    return path


def open_document(folder, rows):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(folder / "t.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="s">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return folder / "t.ods"


def row(text, keys='office:value-type="string"', repeated=1):
    return (
        f'<table:table-row table:number-rows-repeated="{repeated}"><table:table-cell {keys}>'
        f"<text:p>{text}</text:p></table:table-cell>"
        '<table:table-cell office:value-type="string"><text:p>day</text:p></table:table-cell>'
        "</table:table-row>"
    )


def read(path, *names, **settings):
    return read_table(Source(path=str(path), **settings), RequiredColumns(names))


def test_an_error_is_missing_aloud_in_every_kind_of_workbook(tmp_path):
    number = 'office:value-type="float" office:value='
    rows = (
        row("kg") + row(2.5, f'{number}"2.5"') + row("#DIV/0!", f'table:formula="=1/0" {number}"0"')
    )
    xlsx = workbook(tmp_path, ["kg", "day"], [2.5, 1], ["#DIV/0!", 1])
    for path in (xlsx, XLS, open_document(tmp_path, rows)):
        with messages.recorded() as said:
            np.testing.assert_equal(read(path, "kg", "day").numbers("kg"), [2.5, np.nan])
        assert "`kg` is the error #DIV/0! in 1 cell (row 3)" in said[0].text
        with messages.recorded() as said:
            read(path, "kg", "day", missing=["#DIV/0!"])
        assert not said


@pytest.mark.parametrize("own_table", [True, False])
@pytest.mark.parametrize("cell", ["#REF!", "=1+2"])
def test_only_an_empty_cell_is_a_zero_catch(tmp_path, cell, own_table):
    path = str(workbook(tmp_path, ["trip", "kg_cod"], [1, None], [2, cell], [3, 4]))
    catches = {"columns": "kg_*", "blank": "zero"}
    catches |= {"path": path, "key": "trip"} if own_table else {}
    with pytest.raises(DataError, match=r"`kg_cod` .* \(row 3\)"):
        fishidx.check({"data": path, "catches": catches, "target": "kg_cod"})


def test_formulas_count_only_once_they_were_calculated(tmp_path):
    rows = (["trip", "kg"], [1, "=2+3"], [2, "=0"], [3, 1])
    for results in (None, [0, 0]):
        path = workbook(tmp_path, *rows, results=results)
        with pytest.raises(DataError, match=r"never calculated.*rows 2, 3"):
            read(path, "kg")
        assert len(read(path, "trip")) == 3
    assert read(workbook(tmp_path, *rows, results=[5, 0]), "kg").numbers("kg").tolist() == [5, 0, 1]
    with pytest.raises(DataError, match="never calculated"):
        read(XLS, "hours")


def test_a_formula_in_a_row_of_totals_does_no_harm(tmp_path):
    path = workbook(tmp_path, ["trip", "kg"], [1, 2], [2, 3], ["Total", "=SUM(B2:B3)"])
    for settings in ({}, {"footer": 1}):
        assert read(path, "trip", "kg", **settings).numbers("kg").tolist() == [2, 3]


def test_day_numbers_count_from_the_workbooks_own_start(tmp_path):
    path = workbook(tmp_path, ["day"], [39083], [datetime.date(2011, 1, 2)], from_1904=True)
    for each in (path, XLS):
        assert read(each, "day").dates("day").tolist() == [datetime.date(2011, 1, 2)] * 2
    assert read(workbook(tmp_path, ["day"], [39083]), "day").dates("day")[0].item().year == 2007


@pytest.mark.parametrize("settings", [{}, {"decimal": ","}])
def test_the_decimal_mark_is_of_text_cells_only(tmp_path, settings):
    path = workbook(tmp_path, ["a", "b"], [4.625, 7.125], ["4,5", 1.5], [3, 2])
    table = read(path, "a", "b", **settings)
    assert table.frame.to_numpy().tolist() == [[4.625, 7.125], [4.5, 1.5], [3, 2]]


def test_number_cells_do_not_settle_what_a_comma_in_text_means(tmp_path):
    with pytest.raises(DataError, match="decimals or thousands"):
        read(workbook(tmp_path, ["a", "b"], [4.5, 1.5], ["1,250", 2]), "a", "b")


@pytest.mark.parametrize("far", ["XFD1048576", "CQ1048576"])
def test_a_far_cell_is_named(tmp_path, far):
    with pytest.raises(DataError, match=f"sheet Sheet: there is something in {far}.*Delete"):
        read(workbook(tmp_path, ["kg"], [1], cells={far: "x"}), "kg")


def test_rows_that_an_open_document_only_repeats_count_too(tmp_path):
    with pytest.raises(DataError, match="Delete any cell"):
        read(open_document(tmp_path, row("kg") + row("x", repeated=10**8)), "kg")
