"""DATRAS records, written here from a known synthetic catch."""

import numpy as np
import pandas as pd
import pytest
import yaml

import fishidx
from helpers import cli, said

COD, COD_TSN, DAB = 126436, 164712, 127139
N = 12
MINUTES = np.resize([30, 20, 15], N)
CAUGHT = np.resize([8, 0, 4, 12], N)  # half of them 20 cm long, and half 50 cm
NEW_NAMES = {"RecordType": "RecordHeader", "Ship": "Platform", "StNo": "StationName"}
NEW_NAMES |= {"HaulNo": "HaulNumber", "HaulDur": "HaulDuration", "HaulVal": "HaulValidity"}
NEW_NAMES |= {"SpecCode": "SpeciesCode", "SubFactor": "SubsamplingFactor", "Depth": "BottomDepth"}
NEW_NAMES |= {"HLNoAtLngt": "NumberAtLength", "LngtCode": "LengthCode", "TotalNo": "TotalNumber"}
TIDY = {"key": "haul_id", "species": "species_id", "amount": "raised_number"}
RAW = {"key": ["Year", "Ship", "StNo", "HaulNo"], "species": "SpecCode"}
RAW |= {"amount": "HLNoAtLngt * SubFactor"}


def survey():
    key = pd.DataFrame(
        {"Year": 2001 + np.arange(N) // 6, "Ship": "ZZ01", "StNo": 7, "HaulNo": range(N)}
    )
    hh = key.assign(HaulDur=MINUTES, Depth=50, HaulVal="V", StdSpecRecCode=1, DataType="R")
    shared = {"SpecCodeType": "W", "SpecVal": 1, "Sex": "U", "CatIdentifier": 1, "LngtCode": "1"}
    cod = key.assign(
        **shared, SpecCode=COD, TotalNo=1.0 * CAUGHT, SubFactor=2, HLNoAtLngt=CAUGHT / 4
    )
    dab = key.assign(**shared, SpecCode=DAB, TotalNo=3.0, SubFactor=1, HLNoAtLngt=3.0, LngtClass=0)
    hl = pd.concat([*(cod[CAUGHT > 0].assign(LngtClass=cm) for cm in (20, 50)), dab])
    return hh, hl.assign(ValidAphiaID=hl["SpecCode"]).reset_index(drop=True)


def write(folder, hh, hl, names=()):
    blocks = (
        each.assign(RecordType=kind)[["RecordType", *each]]
        for kind, each in (("HH", hh), ("HL", hl))
    )
    text = "".join(block.rename(columns=dict(names)).to_csv(index=False) for block in blocks)
    (folder / "exchange.csv").write_text(text, encoding="utf-8")
    return folder / "exchange.csv"


def read(folder, hh, hl, catches=TIDY, names=(), target=COD, **more):
    path = write(folder, hh, hl, names)
    spec = {"data": {"path": path, "sheet": "HH"}, "target": target}
    return fishidx.check(spec | {"catches": {"path": path, "sheet": "HL"} | catches} | more)


def of_cod(hl, *hauls):
    return (hl["ValidAphiaID"] == COD) & hl["HaulNo"].isin(hauls)


def per_hour(hh, hl):
    hh.loc[:5, "DataType"] = "C"
    times = np.where(hl["HaulNo"] <= 5, 60 / MINUTES[hl["HaulNo"]], 1)
    hl[["HLNoAtLngt", "TotalNo"]] = hl[["HLNoAtLngt", "TotalNo"]].mul(times, axis=0)


def pseudocategories(hh, hl):
    hh["DataType"] = "P"


def two_code_systems(hh, hl):
    hl.loc[of_cod(hl, 0, 2, 3), ["SpecCodeType", "SpecCode"]] = "T", COD_TSN


def not_measured(hh, hl):
    hl.loc[of_cod(hl, 0, 3), ["SpecVal", "HLNoAtLngt", "LngtClass"]] = 4, -9, -9


def no_factor(hh, hl):
    hl.loc[of_cod(hl, 0), "SubFactor"] = -9


def millimetres(hh, hl):
    for haul, code in ((0, "."), (2, "0")):
        hl.loc[of_cod(hl, haul), "LngtClass"] *= 10
        hl.loc[of_cod(hl, haul), "LngtCode"] = code


def no_station(hh, hl):
    hh["StNo"], hl["StNo"] = (
        hh["StNo"].mask(hh["HaulNo"] < 4),
        hl["StNo"].mask(hl["HaulNo"] < 4, -9),
    )


def no_oxygen(hh, hl):
    hh.loc[1, ["HaulVal", "HaulDur", "StdSpecRecCode"]] = "N", 0, 0
    hl.drop(hl.index[hl["HaulNo"] == 1], inplace=True)


def roundfish_only(hh, hl):
    hh.loc[:3, "StdSpecRecCode"] = 3


WAYS = [per_hour, pseudocategories, two_code_systems, not_measured, no_factor, millimetres]
WAYS += [no_station, no_oxygen, roundfish_only]


@pytest.mark.parametrize("names", [{}, NEW_NAMES], ids=["old", "new"])
@pytest.mark.parametrize("written", WAYS)
def test_every_way_to_write_a_catch_gives_that_catch(tmp_path, written, names):
    written(*(tables := survey()))
    result = read(tmp_path, *tables, names=names, prepare=[{"keep": "haul_valid"}])
    np.testing.assert_allclose(result["trips"]["catch"], CAUGHT)
    assert result["trips"]["haul_hours"].gt(0).all() and result.warnings == []


def test_lengths_are_in_cm_and_measured_fish_are_not_raised(tmp_path):
    millimetres(*(tables := survey()))
    path = write(tmp_path, *tables)
    lengths = {"length": {"column": "length_cm", "classes": {"small": 1, "large": 35}}}
    spec = {"data": {"path": path, "sheet": "HH"}, "target": f"{COD}/small"}
    spec |= {"catches": {"path": path, "sheet": "HL"} | TIDY | lengths}
    summary = fishidx.standardize(spec | {"standardize": {"year": "Year", "family": "poisson"}})[
        "length_summary"
    ]
    assert summary["n_fish"].sum() == CAUGHT.sum() / 2 == 2 * summary["n_measured"].sum()
    assert summary["max"].eq(20).all()


@pytest.mark.parametrize("catches", [TIDY, RAW], ids=["tidy", "raw"])
@pytest.mark.parametrize(
    ("table", "field", "value", "haul"),
    [
        (0, "HaulVal", "I", 0),
        (0, "StdSpecRecCode", 2, 1),
        (0, "StdSpecRecCode", 4, 1),
        (0, "StdSpecRecCode", 3, 1),  # with no other such haul to show that cod was recorded
        (1, "SpecVal", 0, 0),
        (1, "SpecVal", 5, 0),
    ],
)
def test_a_haul_that_does_not_say_is_unknown_and_never_zero(
    tmp_path, catches, table, field, value, haul
):
    tables = survey()
    tables[table].loc[tables[table]["HaulNo"] == haul, field] = value
    result = read(tmp_path, *tables, catches)
    np.testing.assert_allclose(
        result["trips"]["catch"], np.where(np.arange(N) == haul, np.nan, CAUGHT)
    )
    assert said(result, "not known in 1 trip", field)


def test_codes_of_two_systems_that_nothing_links_are_kept_apart(tmp_path):
    hh, hl = survey()
    hl.loc[hl["HaulNo"] < 6, "SpecCodeType"] = "T"
    hl.loc[of_cod(hl, *range(6)), "SpecCode"] = COD_TSN
    hl = hl.drop(columns="ValidAphiaID")
    assert read(tmp_path, hh, hl)["trips"]["catch"].isna().tolist() == [True] * 6 + [False] * 6
    both = TIDY | {"complexes": {"cod": [COD, f"TSN {COD_TSN}"]}}
    np.testing.assert_allclose(read(tmp_path, hh, hl, both, target="cod")["trips"]["catch"], CAUGHT)


@pytest.mark.parametrize("names", [{}, NEW_NAMES], ids=["old", "new"])
@pytest.mark.parametrize(
    ("written", "field"), [(two_code_systems, "SpecCodeType"), (not_measured, "TotalN")]
)
def test_an_older_spec_gets_the_right_catch_and_a_warning(tmp_path, written, field, names):
    written(*(tables := survey()))
    result = read(tmp_path, *tables, RAW, names)
    np.testing.assert_allclose(result["trips"]["catch"], CAUGHT)
    assert said(result, field.replace("TotalN", "number")) and len(result.warnings) == 1


INDEX = {"standardize": {"year": "Year", "effort": "h", "family": "tweedie"}}
BY_TYPE = "if_else(DataType == 'C', 1, HaulDur / 60)"


@pytest.mark.parametrize(
    ("written", "catches", "steps", "field"),
    [
        (per_hour, RAW, [{"derive": {"h": "HaulDur / 60"}}], "DataType"),
        (per_hour, TIDY, [{"derive": {"h": BY_TYPE}}], "DataType"),
        (per_hour, RAW, [{"derive": {"h": BY_TYPE}}], None),
        (millimetres, RAW | {"length": "LngtClass"}, [{"derive": {"h": 1}}], "LngtCode"),
        (no_station, RAW | {"amount": "HLNoAtLngt"}, [{"derive": {"h": 1}}], "SubFactor"),
        (no_oxygen, RAW, [{"keep": "HaulVal == 'V'"}, {"derive": {"h": 1}}], "HaulVal"),
    ],
)
def test_raw_columns_that_mislead_are_named(tmp_path, written, catches, steps, field):
    written(*(tables := survey()))
    audit = read(tmp_path, *tables, catches, prepare=steps, **INDEX)["audit"]
    assert audit.loc[audit["check"] == "exchange-codes", "column"].tolist() == [field] * bool(field)


def test_each_sex_has_its_own_total(tmp_path):
    hh, hl = survey()
    hl["Sex"], hl["TotalNo"] = np.where(hl["LngtClass"] == 20, "M", "F"), hl["TotalNo"] / 2
    result = read(tmp_path, hh, hl, RAW | {"amount": "TotalNo", "repeats": "once"})
    np.testing.assert_allclose(result["trips"]["catch"], CAUGHT)


def test_minus_nine_is_missing_unless_the_spec_looks_for_it(tmp_path):
    hh, hl = survey()
    hh = hh.assign(Depth=hh["Depth"].mask(hh["HaulNo"] == 0, -9), ShootLong=-9.0)
    trips = read(tmp_path, hh, hl)["trips"]
    assert trips["Depth"].isna().sum() == 1 and trips["ShootLong"].eq(-9).all()
    steps = [{"derive": {"d": "if_else(Depth == -9, 50, Depth)"}}]
    assert read(tmp_path, hh, hl, prepare=steps)["trips"]["d"].eq(50).all()


@pytest.mark.parametrize("names", [{}, NEW_NAMES], ids=["old", "new"])
def test_the_starter_spec_gives_the_catch_per_hour(tmp_path, names):
    per_hour(*(tables := survey()))
    spec = yaml.safe_load(cli("init", write(tmp_path, *tables, names)).stdout) | {"target": COD}
    nominal = fishidx.standardize(spec)["index"]["nominal"]
    np.testing.assert_allclose(nominal, (60 * CAUGHT / MINUTES).reshape(2, 6).mean(axis=1))
