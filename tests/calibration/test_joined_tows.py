import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx import DataError, SpecError
from helpers import said, write_spec
from truth.paired_tows import as_joined, as_survey, as_table, draw_tows, spec_for, subsampled

ROWS = subsampled(draw_tows(1, 24).query("species in ['cod', 'dab']"), None, 1)
TOWS, CATCHES, LENGTHS = as_survey(ROWS, most=15)
CATCHES = CATCHES.dropna(subset="species").reset_index(drop=True)
CURVE = {"column": "cm", "curves": "cm", "family": "binomial", "replicates": 0}
QUICK = {"estimators": "ratio", "panel": {"min_both": 3}}


@pytest.fixture
def run(tmp_path):
    def calibrated(overrides=(), **tables):
        length = CURVE | {"table": {"path": "lengths.csv", "amount": "measured"}}
        spec = {"data": "tows.csv", **spec_for("catches", **QUICK)}
        spec["catches"]["path"], spec["calibrate"]["length"] = "catches.csv", length
        every = {"tows": TOWS, "catches": CATCHES, "lengths": LENGTHS} | tables
        return fishidx.calibrate(write_spec(tmp_path, spec, **every), overrides=dict(overrides))

    return calibrated


def same(one, other, *names):
    for name in names:
        pd.testing.assert_frame_equal(one[name], other[name], rtol=1e-6)


def test_three_tables_give_what_the_long_ones_do(run):
    found = run()
    long = fishidx.calibrate(spec_for("long", **QUICK), as_table(ROWS, "long", False))
    same(found, long, "factors", "stations", "estimates")
    same(fishidx.calibrate(spec_for("catches", **QUICK), TOWS, CATCHES), long, "factors")
    assert found["stations"]["neither"].min() > 0 and not said(found, "does not apply")
    rows = ROWS.assign(tow=ROWS["ship"] + ROWS["station"].astype(str)).merge(LENGTHS, how="left")
    catch = rows.groupby(["tow", "species"])[["measured", "fish"]].transform("sum")
    rows["fraction"] = (catch["measured"] / catch["fish"]).fillna(1)
    assert rows["fraction"].min() < 0.2
    spec = spec_for("long", sampled=True, length=CURVE, **QUICK)
    by_hand = fishidx.calibrate(spec, rows.assign(fish=rows["measured"].fillna(0)))
    same(found, by_hand, "by_length")


def test_single_fish_and_fractions_of_their_own(run):
    plain, fish = run(), LENGTHS.loc[LENGTHS.index.repeat(LENGTHS["measured"])]
    same(plain, run({"calibrate.length.table.amount": None}, lengths=fish), "by_length")
    part = np.where(ROWS["ship"].eq("new") & (ROWS["cm"] < 25), 0.5, 1)
    rows = ROWS.assign(fraction=part)
    lengths = as_joined(rows, True)[1].rename(columns={"fish": "measured"})
    whole = as_joined(rows.assign(fish=rows["fish"] / part), False)[1]
    found = run({"calibrate.length.table.sampled": "fraction"}, catches=whole, lengths=lengths)
    spec = spec_for("long", sampled=True, length=CURVE, **QUICK)
    same(found, fishidx.calibrate(spec, rows), "by_length")


def test_unmeasured_fish_among_the_catches_raise_the_rest(run):
    measured = LENGTHS.rename(columns={"measured": "fish"})
    rest = CATCHES.set_index(["tow", "species"])["fish"]
    rest = (rest - measured.groupby(["tow", "species"])["fish"].sum()).reset_index()
    one = {"calibrate.length.table": None, "calibrate.weight": None}
    found = run(one, catches=pd.concat([measured, rest]))
    same(run(), found, "by_length")
    assert said(found, "catches.csv", "have no length")


def test_size_categories_are_raised_each_by_its_own_fraction(run):
    small = CATCHES.assign(fish=2, kg=0.1, factor=4)
    parts = pd.concat([CATCHES.assign(factor=1), small])
    whole = CATCHES.assign(fish=CATCHES["fish"] + 8, kg=CATCHES["kg"] + 0.4)
    settings = {"calibrate.length": None}
    found = run(settings | {"calibrate.sampled": "1 / factor"}, catches=parts)["stations"]
    pd.testing.assert_frame_equal(found, run(settings, catches=whole)["stations"])


def test_a_column_for_each_species_and_a_fraction_for_each_tow(run):
    wide = CATCHES.pivot(index="tow", columns="species", values="fish").reset_index()
    settings = {"calibrate.weight": None, "calibrate.sampled": "part"}
    tows = TOWS.assign(part=np.where(TOWS["ship"] == "new", 0.5, 1))
    columns = {"catches.species": None, "catches.amount": None, "catches.columns": ["cod", "dab"]}
    columns |= {"catches.blank": "zero", "calibrate.length.table.species": "species"}
    found, plain = run(settings | columns, tows=tows, catches=wide), run()
    same(found, run(settings, tows=tows), "estimates", "by_length")
    np.testing.assert_allclose(found["by_length"]["rho"], 2 * plain["by_length"]["rho"], 1e-5)


def test_a_target_keep_and_ignore_choose_what_is_used(run):
    first = CATCHES[CATCHES["species"] == "cod"].index[0]
    spoilt = CATCHES.assign(fish=CATCHES["fish"].mask(CATCHES.index == first), kg=np.nan)
    spoilt["kg"] = CATCHES["kg"].where(CATCHES["species"] == "dab")
    found = run({"target": "dab"}, catches=spoilt)
    same(found, run({"catches.ignore": "cod"}), "factors", "by_length")
    assert found["factors"]["species"].tolist() == ["dab"]
    kept = run({"prepare": [{"keep": "station > 5"}]})
    same(kept, run(tows=TOWS[TOWS["station"] > 5]), "factors", "by_length")
    assert not said(kept, "goes with")


def test_a_catch_that_was_not_measured_is_no_zero(run):
    of_dab = LENGTHS["species"] == "dab"
    found = run(lengths=LENGTHS[~(of_dab & (LENGTHS["tow"] == "new1"))])
    assert said(found, "left out of that species' curves: dab (1), at 1")
    without = run({"prepare": [{"keep": "station != 1"}]})
    for species, expected in (("dab", without), ("cod", run())):
        rho = [
            each["by_length"].query(f"species == '{species}'")["rho"] for each in (found, expected)
        ]
        np.testing.assert_allclose(*rho)


def test_lengths_of_no_tow_and_a_species_with_none(run):
    found = run(lengths=LENGTHS.assign(tow=LENGTHS["tow"].mask(LENGTHS["species"] == "cod", "x")))
    assert said(found, "lengths.csv", "no tow in tows.csv")
    assert found["by_length"].query("species == 'cod'")["status"].tolist() == ["no_lengths"]


def changed(table, column, value):
    return table.assign(**{column: table[column].mask(np.arange(len(table)) == 2, value)})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"tows": TOWS[TOWS["tow"] != "old3"]}, "tows.csv: only one vessel .* 3 .*\n.*not a zero"),
        ({"tows": pd.concat([TOWS, TOWS[:1].assign(tow="again")])}, "a vessel has two tows"),
        ({"tows": pd.concat([TOWS, TOWS[:1]])}, "`tow` is duplicated"),
        ({"catches": changed(CATCHES, "kg", -1)}, r"catches.csv: the weight is -1 .*line 4"),
        ({"catches": changed(CATCHES.assign(kg=0), "fish", None)}, "catches.csv: .*count is miss"),
        ({"catches": pd.concat([CATCHES, CATCHES.assign(fish=1)])}, "whole catch's weight"),
        ({"lengths": changed(LENGTHS, "measured", 900)}, "lengths.csv: more fish of cod"),
        ({"lengths": changed(LENGTHS, "measured", None)}, "lengths.csv: .*count is miss.*line 4"),
        ({"lengths": changed(LENGTHS, "species", "eel")}, "lengths.csv has .* lack: eel"),
        ({"lengths": changed(LENGTHS, "cm", 0)}, "lengths.csv: `cm` is not positive"),
    ],
)
def test_bad_tables_are_refused_at_their_own_lines(run, tables, message):
    with pytest.raises(DataError, match=message):
        run(**tables)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"catches": None}, "`count` is needed"),
        ({"calibrate.vessel": None}, "`vessel` to tell the tows apart"),
        ({"calibrate.species": "species"}, "name the species there alone"),
        ({"calibrate.count": "fish"}, "Remove `count`"),
        ({"calibrate.weight": "kgs"}, "no column `kgs` in catches.csv"),
        ({"calibrate.length.column": "mm"}, "no column `mm` in lengths.csv"),
        ({"calibrate.length.table.sampled": "part"}, "no column `part` in lengths.csv"),
        ({"catches.repeats": "once"}, "whether weights repeat"),
        ({"target": "cood"}, "`cood` is not in catches.csv"),
    ],
)
def test_bad_settings_are_refused(run, overrides, message):
    with pytest.raises(SpecError, match=message):
        run(overrides)
