import gzip

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from fishidx import DataError, SpecError
from fishidx.base import messages
from fishidx.spec.settings.sources import Source
from fishidx.tables.formats import delimited
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from helpers import ROOT

CLEAN = "year,port,kg,hours\n2001,Sète,1250.5,3\n2001,Brest,0,4\n2002,Sète,,5\n2002,Brest,7.25,6\n"
EXPECTED = {
    "year": [2001, 2001, 2002, 2002],
    "port": ["Sète", "Brest", "Sète", "Brest"],
    "kg": [1250.5, 0, None, 7.25],
    "hours": [3, 4, 5, 6],
}
FRAME = pd.DataFrame(EXPECTED)
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def rows(change):
    return "".join(change(i, line) + "\n" for i, line in enumerate(CLEAN.splitlines()))


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "windows-1252": CLEAN.encode("cp1252"),
    "decomposed accents": CLEAN.replace("è", "e\u0300"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last newline": CLEAN.strip(),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": SEMICOLONS,
    "thousands points": SEMICOLONS.replace("1250", "1.250"),
    "thousands spaces": SEMICOLONS.replace("1250", "1\u202f250"),
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": 'Landings, "final\n,,,\n\n' + CLEAN,
    "blank rows": CLEAN.replace("\n2002", "\n\n,,,\n2002") + "\n\n",
    "trailing columns": CLEAN.replace("\n", ",,\n"),
    "trailing commas below the header": rows(lambda i, line: line + "," * (i > 0)),
    "r row numbers": rows(lambda i, line: f'"{i or ""}",{line}'),
    "r row names": rows(lambda i, line: f"{i}," * (i > 0) + line),
    "totals": CLEAN + "Total,,1257.75,18\n",
    "repeated header": CLEAN.replace("2002,Sète", "year,port,kg,hours\n2002,Sète"),
    "header spelling": CLEAN.replace("year,port,kg,hours", " YEAR ,Port,k g,Hours"),
    "padded": CLEAN.replace(",", " , "),
    "all quoted": rows(lambda i, line: '"' + line.replace(",", '","') + '"'),
    **{
        f"missing as {code}": CLEAN.replace(",,", f",{code},")
        for code in ("NA", "NULL", "#N/A", ".")
    },
}


def read(path, content=None, names=tuple(EXPECTED), **settings):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(Source(path=str(path), **settings), RequiredColumns(names))


def values(table, names=tuple(EXPECTED)):
    return {name: [None if pd.isna(v) else v for v in table.column(name)] for name in names}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_one(tmp_path, form):
    assert values(read(tmp_path / "t.csv", FORMS[form])) == EXPECTED


def test_a_clean_file_takes_the_fast_path_and_only_the_columns_in_use(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "_read_irregular", None)
    with messages.recorded() as said:
        table = read(tmp_path / "t.csv", CLEAN, ["year", "kg"])
    assert (list(table.frame), said) == (["year", "kg"], [])


@pytest.mark.parametrize(
    ("content", "message", "setting", "column", "settled"),
    [
        ('year,kg\n2001,"1,250"\n2002,7\n', "decimal", {"decimal": "."}, "kg", [1250, 7]),
        ('year,kg\n2001,"1,250"\n2002,7\n', "line 2", {"decimal": ","}, "kg", [1.25, 7]),
        ("year;kg\n2001;1.250\n2002;7\n", "decimal", {"decimal": ","}, "kg", [1250, 7]),
        (
            "year,port\n2001,NA\n2002,SA\n",
            "not_missing",
            {"not_missing": ["NA"]},
            "port",
            ["NA", "SA"],
        ),
        ("year,port\n2001,NA\n2002,SA\n", "missing: ", {"missing": ["NA"]}, "port", [None, "SA"]),
        (
            "year,kg\n2001,1\n2001,2\n2002,3\n2002,4\n,10\n",
            "footer",
            {"footer": 1},
            "kg",
            [1, 2, 3, 4],
        ),
        ("year,kg\n2001,1\n2002,2\nSource: us\n", "footer", {"footer": 1}, "kg", [1, 2]),
        (
            "year,port\n2001,Мурманск\n".encode("cp1251"),
            "encoding",
            {"encoding": "cp1251"},
            "port",
            ["Мурманск"],
        ),
    ],
)
def test_what_is_ambiguous_is_refused_with_the_setting_that_settles_it(
    tmp_path, content, message, setting, column, settled
):
    with pytest.raises(DataError, match=message):
        read(tmp_path / "t.csv", content)
    assert values(read(tmp_path / "t.csv", **setting), [column]) == {column: settled}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2001,Brest,0,4", "2001,Brest,0,4,5"), "line 3: the row has 5 fields"),
        (CLEAN.replace("2001,Brest,0,4", "2001,Brest"), "line 3: the row has 2 fields"),
        (CLEAN.replace(",3\n", ',"3\n'), "line 2: a quote"),
        (CLEAN.replace("hours", "kg"), "more than one column is called `kg`"),
        ("", "empty"),
        ("year,port,kg,hours\n", "no rows"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged"),
        (b"PAR1 and no more", "Parquet"),
        (b"PK\x03\x04 and no more", "workbook"),
        (bytes(range(256)), "not a text table"),
    ],
)
def test_a_broken_file_is_refused(tmp_path, content, message):
    with pytest.raises(DataError, match=message):
        read(tmp_path / "t.csv", content)


def test_lines_are_those_of_the_file(tmp_path):
    table = read(tmp_path / "t.csv", 'Title\n\nyear,port,kg\n2001,"two\nlines",1\n\n2002,b,oops\n')
    with pytest.raises(
        DataError, match=r"`kg` is not a number in 1 row \(line 7\): it holds `oops`"
    ):
        table.numbers("kg")


def test_spellings_are_one_level_with_a_note(tmp_path):
    content = "year,port\n1,FL\n2,fl \n3,FL\n4,012\n5,12\n6,12\n"
    with messages.recorded() as said:
        assert (
            values(read(tmp_path / "t.csv", content), ["port"])["port"] == ["FL"] * 3 + ["12"] * 3
        )
    assert "fl as FL" in said[0].text
    assert read(tmp_path / "t.csv", exact_labels=True).column("port").nunique() == 4


def test_codes_that_only_look_like_numbers_stay_codes(tmp_path):
    table = read(
        tmp_path / "t.csv", "port,kg\n37E9,123456789012345678901\n38E5,123456789012345678902\n"
    )
    assert values(table, ["port"])["port"] == ["37E9", "38E5"]
    assert table.column("kg").nunique() == 2


def test_a_last_row_of_a_real_level_is_not_totals(tmp_path):
    assert len(read(tmp_path / "t.csv", "port,kg\nSUM,1\nWIN,2\nSUM,4\n")) == 3


def test_parquet_files_and_folders(tmp_path):
    FRAME.to_parquet(tmp_path / "t.parquet")
    FRAME.to_parquet(tmp_path / "folder", partition_cols=["year"])
    assert values(read(tmp_path / "t.parquet")) == values(read(tmp_path / "folder")) == EXPECTED


def test_workbooks(tmp_path):
    with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
        FRAME.head(1).to_excel(book, sheet_name="old", index=False)
        FRAME.to_excel(book, sheet_name="Trips", index=False, startrow=2, startcol=1)
    assert values(read(tmp_path / "t.xlsx", sheet="trips")) == EXPECTED
    with pytest.raises(DataError, match="Name one with `sheet`"):
        read(tmp_path / "t.xlsx")


@pytest.mark.parametrize("version", [5, 8])
def test_sas_transport_files_keep_their_zeros(tmp_path, version):
    pyreadstat.write_xport(FRAME, str(tmp_path / "t.xpt"), file_format_version=version)
    assert values(read(tmp_path / "t.xpt")) == EXPECTED


def test_sas_data_sets():
    assert values(read(ROOT / "tests/fixtures/synthetic.sas7bdat")) == EXPECTED


def test_yearly_files_with_their_own_columns_order_and_style(tmp_path):
    FRAME[:2].to_csv(tmp_path / "t2001.csv", index=False)
    FRAME[2:].iloc[:, ::-1].rename(columns=str.upper).to_csv(
        tmp_path / "t2002.csv", index=False, sep=";", decimal=","
    )
    table = read(tmp_path / "t*.csv")
    assert values(table) == EXPECTED
    assert table.place(np.isnan(table.numbers("kg"))) == "t2002.csv, line 2"
    FRAME[2:].drop(columns="kg").to_csv(tmp_path / "t2003.csv", index=False)
    with pytest.raises(DataError, match=r"t2003\.csv: there is no column `kg`"):
        read(tmp_path / "t*.csv")


def test_a_missing_file_suggests_the_nearest(tmp_path):
    (tmp_path / "trips.csv").touch()
    with pytest.raises(SpecError, match=r"Did you mean `trips\.csv`"):
        read(tmp_path / "trip.csv")
