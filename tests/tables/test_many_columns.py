"""A wide table read in one pass is what it is when read by all the rules, errors and all."""

import gzip

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.spec.settings.sources import Source
from fishidx.tables import many_columns, read
from fishidx.tables.formats import delimited
from fishidx.tables.sheet import RequiredColumns
from helpers import cli, write_spec

NAMES = [f"s{i}" for i in range(25)]
WIDE = pd.DataFrame(np.random.default_rng(1).poisson(0.4, (30, 25)), columns=NAMES)
WIDE.insert(0, "trip", range(30))


def with_cell(text, **options):
    table = WIDE.astype(object)
    table.loc[7, "s22"] = text
    return table.to_csv(index=False, **options)


PLAIN = with_cell(1)
CASES = {  # the text, its reading keys, and whether one pass is enough
    "whole numbers": (PLAIN, {}, True),
    "a large count": (with_cell(70_001), {}, True),
    "decimals": (with_cell("1.250"), {}, True),
    "an empty cell": (with_cell(""), {}, True),
    "R's missing": (with_cell("NA"), {}, True),
    "quotes": (with_cell("2.5", quoting=1), {}, True),
    "Windows": ("\ufeff" + with_cell(3, lineterminator="\r\n"), {}, True),
    "a title": ("Landings\n\n" + PLAIN, {}, True),
    "semicolons": (with_cell(3, sep=";"), {}, True),
    "a declared code": (with_cell(999), {"missing": {"s22": [999]}}, True),
    "zero as a code": (PLAIN, {"missing": {"s3": [0]}}, True),
    "a real NA": (with_cell("NA"), {"not_missing": ["NA"]}, False),
    "a word for missing": (with_cell("n/a"), {}, False),
    "a word": (with_cell("many"), {}, False),
    "a decimal comma": (with_cell("1,5", sep=";"), {}, False),
    "thousands": (with_cell("1.250", sep=";"), {"decimal": ","}, False),
    "a point in doubt": (with_cell("1.250", sep=";"), {}, False),
    "totals": (PLAIN + "Total" + ",9" * 25 + "\n", {}, False),
    "a blank line": (PLAIN.replace("\n9,", "\n\n9,"), {}, False),
}


def outcome(monkeypatch, source, cells, blank_is_zero):
    """The columns or the error, and how many lots were read."""
    lots = []
    monkeypatch.setattr(delimited, "_BYTES_AT_ONCE", 300)
    monkeypatch.setattr(many_columns, "_CELLS_AT_ONCE", cells)
    monkeypatch.setattr(
        many_columns, "read_table", lambda *given: (lots.append(1), read.read_table(*given))[1]
    )
    table = read.read_table(source, RequiredColumns(["trip"]))
    try:
        found = many_columns.filled_cells(table, NAMES, [], None, blank_is_zero)
        return [(each.rows, each.values, each.blanks) for each in found], len(lots)
    except fishidx.DataError as error:
        return str(error), len(lots)


@pytest.mark.parametrize("blank_is_zero", [False, True])
@pytest.mark.parametrize("case", CASES)
def test_one_pass_changes_nothing(case, blank_is_zero, tmp_path, monkeypatch):
    text, keys, is_enough = CASES[case]
    (tmp_path / "wide.csv").write_bytes(text.encode())
    source = Source(path=tmp_path / "wide.csv", **keys)
    by_rules = outcome(monkeypatch, source, 10**6, blank_is_zero)[0]
    found, lots = outcome(monkeypatch, source, 1, blank_is_zero)
    np.testing.assert_equal(found, by_rules)
    assert (lots == 0) == is_enough


def test_several_files_may_be_packed_and_differ_in_order(tmp_path, monkeypatch):
    WIDE[:10].to_csv(tmp_path / "a.csv", index=False)
    (tmp_path / "b.gz").write_bytes(
        gzip.compress(WIDE.iloc[10:, ::-1].to_csv(index=False).encode())
    )
    found, lots = outcome(monkeypatch, Source(path=tmp_path / "*"), 1, True)
    assert lots == 0
    for (rows, values, _), name in zip(found, NAMES, strict=True):
        assert np.bincount(rows, values, 30).tolist() == WIDE[name].tolist()


SPEC = {"data": "wide.csv", "catches": {"columns": "s*"}, "target": "s1"}


def test_a_negative_catch_is_refused_with_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(many_columns, "_CELLS_AT_ONCE", 1)
    (tmp_path / "wide.csv").write_text(with_cell(-2), encoding="utf-8")
    with pytest.raises(fishidx.DataError, match=r"`s22` is negative .*line 9"):
        fishidx.check(write_spec(tmp_path, SPEC))


def test_a_whole_run_never_holds_the_species_of_a_large_table(tmp_path, monkeypatch):
    held, load = set(), read._load

    def watched(*given):
        sheets = load(*given)
        held.update(*(sheet.cells for sheet in sheets))
        return sheets

    monkeypatch.setattr(many_columns, "_CELLS_AT_ONCE", 1)
    monkeypatch.setattr(read, "_MOST_BYTES_WHOLE", 1)
    monkeypatch.setattr(read, "_load", watched)
    spec = SPEC | {"select_species": {"method": "association", "year": "year"}}
    assert cli("run", write_spec(tmp_path, spec, wide=WIDE.assign(year=1))).exit_code == 0
    assert held == {"trip", "year"}
