"""R, zip, exchange, Parquet and SAS files, saved in more than one way."""

import bz2
import gzip
import io
import lzma
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest

import fishidx
from fishidx import DataError
from fishidx.base import limits, messages
from fishidx.spec.settings.sources import Source
from fishidx.tables.read import read_table
from fishidx.tables.sheet import RequiredColumns
from helpers import ROOT, index_spec

R = ROOT / "tests/fixtures/r"
IN_R = {
    "year": [2001, 2001, 2002, None],
    "port": ["Sète", "NA", None, "Brest"],
    "gear": ["net", None, "hook", "net"],
    "kg": [1250.5, 0, None, 7.25],
    "date": ["2001-12-31", "2002-01-01", None, "2002-01-02"],
    "time": ["2002-01-01 00:30:00"] * 4,
    "valid": ["true", "false", None, "true"],
    "down": [4, 3, 2, 1],
    "code": ["1", "100000", None, "4"],
}
PLAIN = {"year": [2001, 2001, 2002], "port": ["Sète", "Brest", "Sète"], "kg": [1.5, 0, 7]}
FRAME = pd.DataFrame(PLAIN)
CSV = FRAME.to_csv(index=False).encode()
HH = "RecordType,Year,HaulNo,HaulDur\nHH,2001,1,30\nHH,2001,2,20\n"
HL = "RecordType,Year,HaulNo,SpecCode,HLNoAtLngt\nHL,2001,1,7,4\nHL,2001,2,7,x\n"


def read(path, names=tuple(PLAIN), **settings):
    table = read_table(Source(path=str(path), **settings), RequiredColumns(names))
    return {name: [None if pd.isna(v) else v for v in table.column(name)] for name in names}


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def saved(folder, content, name="table.dat"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def xport(folder, frame=FRAME, **options):
    pyreadstat.write_xport(frame, str(folder / "made.xpt"), **options)
    return (folder / "made.xpt").read_bytes()


@pytest.mark.parametrize(
    "name", ["gzip.rds", "ascii.rds", "xz.rda", "tibble.rds", "data_table.rds", "workspace.RData"]
)
def test_r_files_under_any_name(tmp_path, name):
    assert read(saved(tmp_path, (R / name).read_bytes(), "t.csv"), tuple(IN_R)) == IN_R


def test_sheet_names_one_of_several_data_frames():
    with pytest.raises(DataError, match=r"`draft`, `survey\$HH`, `survey\$odd`"):
        read(R / "several.RData")
    assert read(R / "several.RData", ["down"], sheet="draft") == {"down": [4, 3]}
    assert read(R / "several.RData", tuple(IN_R), sheet="HH") == IN_R
    with pytest.raises(DataError, match="Did you mean `draft`"):
        read(R / "several.RData", sheet="drafts")


def test_unusual_r_columns():
    assert read(R / "several.RData", ["id"], sheet="odd") == {"id": [str(2**53 + 1), None]}
    with pytest.raises(DataError, match="`nested` holds a list"):
        read(R / "several.RData", ["nested"], sheet="odd")
    with messages.recorded() as said:
        read(R / "several.RData", ["local"], sheet="odd")
    assert "no known time zone" in said[0].text


def test_an_r_file_cut_anywhere_is_refused(tmp_path):
    content = (R / "data_table.rds").read_bytes()
    for size in range(30, len(content), 97):
        with pytest.raises(DataError, match="damaged"):
            read(saved(tmp_path, content[:size]))


PACKINGS = {
    "plain": bytes,
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda given: pa.compress(given, "zstd", asbytes=True),
    "zip": lambda given: zipped({"a/t": given, "README.txt": "x", "__MACOSX/._t": "x"}),
    "zip in zip": lambda given: zipped({"inner.zip": zipped({"t": given})}),
}


@pytest.mark.parametrize("packing", PACKINGS)
def test_every_format_in_every_packing(tmp_path, packing):
    FRAME.to_excel(book := io.BytesIO(), index=False)
    for content in (CSV, FRAME.to_parquet(), book.getvalue(), xport(tmp_path)):
        assert read(saved(tmp_path, PACKINGS[packing](content))) == PLAIN


def test_sheet_names_a_member(tmp_path):
    path = saved(tmp_path, zipped({"d/t1.csv": CSV, "d/t2.csv": CSV, "d/x.csv": HH + HL}))
    with pytest.raises(DataError, match=r"`d/t1\.csv`, `d/t2\.csv`, `d/x\.csv`"):
        read(path)
    for sheet in ("d/t1.csv", "T1.csv", "t2"):
        assert read(path, sheet=sheet) == PLAIN
    assert read(path, sheet="t*.csv")["kg"] == PLAIN["kg"] * 2
    assert read(path, ["HaulDur"], sheet="x.csv/HH") == {"HaulDur": [30, 20]}


def test_a_wrong_member_is_never_passed_over(tmp_path):
    with pytest.raises(DataError, match=r"no member `catch\.csv`"):
        read(saved(tmp_path, zipped({"trips.csv": CSV})), sheet="catch.csv")


@pytest.mark.parametrize("packing", [packing for packing in PACKINGS if packing != "plain"])
def test_what_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with pytest.raises(DataError, match="limit of 10,000 bytes"):
        read(saved(tmp_path, PACKINGS[packing](CSV * 1000)))


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace(",", ";").replace("\n", "\r\n"),
        lambda text: "\ufeff" + text.replace("RecordType", '"RecordType"').replace("HH", '"HH"'),
        lambda text: zipped({"Exchange Data.csv": text, "Disclaimer.pdf": ""}),
    ],
)
def test_exchange_files(tmp_path, change):
    path = saved(tmp_path, change(HH + HL + HH.replace("2001", "2002")))
    with pytest.raises(DataError, match="record types `HH`, `HL`"):
        read(path)
    assert read(path, ["Year"], sheet="HH") == {"Year": [2001, 2001, 2002, 2002]}
    with pytest.raises(DataError, match=r"\(line 6\): it holds `x`"):
        read_table(Source(path=str(path), sheet="HL"), RequiredColumns(others=True)).numbers(
            "HLNoAtLngt"
        )


def test_one_kind_of_record_is_an_ordinary_table(tmp_path):
    assert read(saved(tmp_path, HH), ["HaulDur"]) == {"HaulDur": [30, 20]}


@pytest.mark.parametrize("key_in_file", [True, False])
def test_a_folder_and_a_glob_of_its_files_are_one_table(tmp_path, key_in_file):
    late = FRAME[2:].astype({"port": "category", "kg": "int32"}).rename(columns={"port": "Port"})
    for year, part in ((2001, FRAME[:2]), (2002, late), (2003, FRAME[:0])):
        (folder := tmp_path / f"t/year={year}").mkdir(parents=True)
        part.drop(columns=[] if key_in_file else "year").to_parquet(folder / "part-0.parquet")
        saved(folder, "x", ".part-0.parquet.crc")
    saved(tmp_path / "t", "", "_SUCCESS")
    saved(tmp_path / "t", "x", "README.txt")
    for path in ("t", "t/*", "t/*/*", "t/**/*.parquet", "t/year=*"):
        assert read(tmp_path / path) == PLAIN
    saved(tmp_path / "t", CSV, "late.csv")
    with pytest.raises(DataError, match=r"holds late\.csv"):
        read(tmp_path / "t")


def test_partitions_that_are_escaped_or_missing_and_long_decimals(tmp_path):
    for name in ("port=N%2FE", "port=__HIVE_DEFAULT_PARTITION__"):
        (tmp_path / name).mkdir()
        pq.write_table(pa.table({"id": [Decimal(10**19 + 1)]}), tmp_path / name / "0.parquet")
    found = read(tmp_path, ["port", "id"])
    assert set(found["port"]) == {"N/E", None} and found["id"] == [str(10**19 + 1)] * 2


@pytest.mark.parametrize(("encoding", "port"), [("mac-roman", "Côte"), ("euc-kr", "남해")])
def test_sas_text_in_any_encoding(tmp_path, encoding, port):
    content = xport(tmp_path, FRAME.assign(port="@@@@")).replace(b"@@@@", port.encode(encoding))
    assert read(saved(tmp_path, content), encoding=encoding)["port"] == [port] * 3


@pytest.mark.parametrize("version", [5, 8])
def test_a_sas_library_of_two_data_sets(tmp_path, version):
    first, second = (
        xport(tmp_path, frame, table_name=name, file_format_version=version)
        for name, frame in (("OLD", FRAME[:1]), ("NEW", FRAME))
    )
    path = saved(tmp_path, first + second[240:])
    with pytest.raises(DataError, match="`OLD`, `NEW`"):
        read(path)
    assert read(path, sheet="new") == PLAIN


def test_a_very_wide_table_keeps_its_header_and_pandas_quiet(tmp_path, recwarn):
    names = [f"species_with_a_very_long_name_{i:0400}" for i in range(300)]
    wide = FRAME.join(pd.DataFrame(1, FRAME.index, names))
    path = saved(tmp_path, wide.to_csv(index=False))
    trips = fishidx.check({"data": str(path), "prepare": [{"derive": {"x": "kg"}}]})["trips"]
    assert trips["x"].tolist() == PLAIN["kg"] and trips.shape[1] == 304
    assert not [each for each in recwarn if each.category is pd.errors.PerformanceWarning]


def test_other_tables_of_a_spec_may_lie_in_a_zip_file(tmp_path, trips):
    cells = pd.DataFrame({"area": ["east", "north", "west"], "size": [1.0, 2, 3]})
    path = saved(tmp_path, zipped({"a.parquet": cells.to_parquet(), "b.csv": "x"}))

    def index(table):
        spec = index_spec(index={"average": "response", "grid": table, "weight": "size"})
        spec["prepare"] = [{"join": {"table": table, "key": "area", "columns": "size"}}]
        return fishidx.standardize(spec, trips)["index"]["index"].tolist()

    plain = saved(tmp_path, cells.to_csv(index=False), "cells.csv")
    assert index({"path": str(path), "sheet": "a"}) == index(str(plain))


def test_columns_of_r_whose_meaning_is_in_their_attributes():
    """The workspace also holds a compiled function with another inside it."""
    steps = [{"derive": {"used": "coded + soak + odd"}}]
    result = fishidx.check({"data": ROOT / "tests/fixtures/r/classed.RData", "prepare": steps})
    np.testing.assert_array_equal(result["trips"]["coded"], [3, np.nan, 5, np.nan])
    np.testing.assert_array_equal(result["trips"]["soak"], [9015, 3600, 86430, np.nan])
    assert len(result.warnings) == 1 and "`odd` has the R class `packed`" in result.warnings[0]


@pytest.mark.parametrize(
    ("zone", "year"), [("Europe/Oslo", 2002), ("+01:00", 2002), ("No/Zone", 2001)]
)
def test_time_zones_do_not_need_arrows_database(tmp_path, monkeypatch, zone, year):
    monkeypatch.delattr(pa.compute, "local_timestamp")
    times = pa.array([1_009_841_400], pa.timestamp("s", zone))  # 23:30 UTC on 31 December 2001
    pq.write_table(pa.table({"t": times}), tmp_path / "t.parquet")
    result = fishidx.check(
        {"data": tmp_path / "t.parquet", "prepare": [{"derive": {"y": "year(t)"}}]}
    )
    assert result["trips"]["y"].tolist() == [year] and bool(result.warnings) == (year == 2001)


def test_rows_that_are_all_short_point_to_the_header(tmp_path):
    (tmp_path / "t.csv").write_text("a,b,c\n" + "1,2\n" * 9, encoding="utf-8")
    with pytest.raises(fishidx.DataError, match="Correct the header"):
        fishidx.check({"data": tmp_path / "t.csv"})
