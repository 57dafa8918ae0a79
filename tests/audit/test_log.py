"""What becomes of a finding: its row, its warning, `accept`, `--strict` and batches."""

import numpy as np
import pandas as pd
import pytest

import fishidx
from helpers import cli, index_spec, said, write_spec

COLUMNS = {"check", "column", "year", "n", "accepted", "message"}


@pytest.fixture
def coded(trips):
    """With a code for a depth in 2002 and 2004."""
    trips.loc[trips["year"].isin([2002, 2004]) & (trips.index % 9 == 0), "depth"] = -9
    return trips


def spec_with(accept=None, **settings):
    return index_spec(formula="year + depth", **settings) | {"audit": {"accept": accept}}


def test_the_table_is_there_when_nothing_is_found(trips):
    for result in (fishidx.check({}, trips), fishidx.standardize(index_spec(), trips)):
        assert result["audit"].empty and set(result["audit"]) >= COLUMNS


def test_a_finding_is_one_row_and_one_warning(coded):
    result = fishidx.standardize(spec_with(), coded)
    (row,) = result["audit"].to_dict("records")
    assert result.warnings == [row["message"]] and "`missing-code: [depth]`" in row["message"]
    assert (row["year"], row["years"], row["n"]) == (2002, "2002, 2004", (coded["depth"] < 0).sum())


@pytest.mark.parametrize(
    ("accept", "accepted"),
    [
        ({"missing-code": "Depth"}, True),
        ({"missing-code": ["hours", {"depth": [2002, 2004]}]}, True),
        ({"missing-code": {"depth": 2002}}, False),
        ({"missing-code": ["hours"]}, False),
        ({"unit-change": ["depth"]}, False),
    ],
)
def test_accepting_by_check_column_and_year(coded, accept, accepted, tmp_path):
    result = fishidx.check(spec_with(accept), coded, out=tmp_path)
    assert result["audit"]["accepted"].tolist() == [accepted]
    assert len(result.warnings) == (not accepted)
    assert said(result, "did not find") == ("hours" in str(accept) or "unit-change" in accept)
    stored = fishidx.check(tmp_path / "check/spec.yaml", coded)
    assert stored["audit"].equals(result["audit"])


def test_an_unknown_check_is_refused_with_the_nearest(coded):
    with pytest.raises(fishidx.SpecError, match="Did you mean `missing-code`"):
        fishidx.check(spec_with({"missing-codes": ["depth"]}), coded)


def test_strict_stops_and_leaves_the_earlier_results(tmp_path, coded):
    path = write_spec(
        tmp_path, {"data": "trips.csv", **spec_with()}, trips=coded[coded["depth"] > 0]
    )
    assert cli("standardize", path, "--strict").exit_code == 0
    files = {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    coded.to_csv(tmp_path / "trips.csv", index=False)
    for command in ("standardize", "check"):
        run = cli(command, path, "--strict")
        assert run.exit_code == 2 and run.stderr.count("`depth` is -9") == 1
    assert files == {path: path.read_bytes() for path in (tmp_path / "out").rglob("*.*")}
    assert (
        cli("standardize", path, "--strict", "--set", "audit.accept.missing-code=depth").exit_code
        == 0
    )


def test_findings_are_said_before_the_error_that_they_may_explain(tmp_path, coded):
    spec = {"data": "trips.csv", **spec_with()}
    run = cli("standardize", write_spec(tmp_path, spec, trips=coded.assign(catch=0)), "--strict")
    assert run.exit_code == 2 and "`depth` is -9" in run.stderr


@pytest.mark.parametrize(("command", "column"), [("standardize", "species"), ("check", "target")])
def test_a_finding_about_the_trips_is_not_repeated_for_each_target(coded, command, column):
    trips = coded.assign(a=coded["catch"], b=coded["catch"], c=coded["catch"]).drop(columns="catch")
    trips.loc[:5, "b"] = 9999
    table = getattr(fishidx, command)(spec_with() | {"target": ["a", "b", "c"]}, trips)["audit"]
    assert table.columns[0] == column
    assert table[[column, "column"]].to_numpy().tolist() == [[None, "depth"], ["b", "b"]]


def test_groups_share_a_row_and_processes_lose_none(coded):
    coded.loc[coded["gear"] == "net", "hours"] *= np.where(coded["year"] > 2003, 60, 1)[
        coded["gear"] == "net"
    ]
    one, two = (fishidx.standardize(spec_with(by="gear"), coded, jobs=n)["audit"] for n in (1, 2))
    assert one.equals(two)
    assert one[["gear", "column"]].to_numpy().tolist() == [[None, "depth"], ["net", "hours"]]
    assert one["n"][0] == (coded["depth"] < 0).sum()


def test_a_group_may_have_the_name_of_a_column_of_the_table(trips):
    result = fishidx.standardize(index_spec(by="file"), trips.assign(file=trips["gear"]))
    assert result["audit"].columns[0] == "group_file"


def test_too_many_groups_are_refused_at_once():
    trips = pd.DataFrame({"year": 2001, "catch": 1.0, "hours": 1, "trip": range(10_001)})
    with pytest.raises(fishidx.SpecError, match="10,001 groups"):
        fishidx.standardize(index_spec(formula="year", by="trip"), trips)
