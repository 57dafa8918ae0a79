"""For every key of the spec, a setting in which it must change a result.

A case is `key: value`, or `key: (value, what else both runs need)`. Keys are dotted.
`effect_of` says which result that is, and which must stay as it was.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from helpers import NO_REFITS, make_shelf, make_trips
from truth.paired_tows import as_survey, as_table, draw_tows, subsampled


def write_tables(folder):
    rng, trips = np.random.default_rng(1), make_trips(500, vessel_sd=0.4)
    n = len(trips)
    trips = trips.assign(
        trip=range(n), month=rng.integers(1, 13, n), lon=rng.uniform(0, 3, n), km2=7, km=3
    )
    trips = trips.assign(date=[f"{y}-{m:02}-15" for y, m in trips[["year", "month"]].to_numpy()])
    trips = trips.assign(later=trips["date"].shift(fill_value="2001-01-01"), last=trips["year"] - 1)
    trips["km"] += trips["area"] == "east"
    trips["catch"] *= np.exp(0.3 * (trips["year"] % 2) * (trips["area"] == "east"))
    trips = trips.assign(season=np.where(trips["month"] > 6, "fall", "spring"), kind="cod")
    trips = trips.assign(gaps=trips["depth"].mask(trips.index < 9), serial=20000 + trips["month"])
    caught = {"cod": trips["count"], "dab": trips["count"] * (rng.random(n) < 0.6)}
    caught |= {"eel": 1 * (rng.random(n) < 0.3), "ray": 1 * (rng.random(n) < 0.1)}
    catches = pd.concat(trips[["trip"]].assign(name=k, n=v) for k, v in caught.items()).query(
        "n > 0"
    )
    catches = catches.assign(
        cm=rng.integers(20, 80, len(catches)), mm=rng.integers(20, 80, len(catches)), kg=2.5
    )
    catches = catches.assign(
        sex=rng.choice(["M", "F"], len(catches)), other=(catches["trip"] + 1) % n
    )
    catches = catches.assign(alias=catches["name"].replace({"cod": "dab", "dab": "cod"}), hooks=9)
    catches["gender"] = catches["sex"].map({"M": "F", "F": "M"})
    tows = subsampled(draw_tows(1, 70, effort=True), "tow", 1)
    lengths = as_table(tows[tows["species"] == "cod"], "wide", True)
    factors = {
        "species": ["cod", "cod", "dab"],
        "season": ["fall", "spring", "all"],
        "rho": [2, 3, 4],
    }
    hauls, hauled, measured = as_survey(tows.query("station < 20 and species in ['cod', 'dab']"), 9)
    measured = measured.assign(
        part=measured["cm"] / 50, name=measured["species"].mask(measured.index < 99, "weed")
    )
    tables = {
        "hauls": hauls,
        "hauled": hauled,
        "measured": measured,
        "trips": trips.assign(
            other=(trips["trip"] + 7) % n, kg_a=caught["cod"].mask(trips.index < 9)
        ),
        "fewer": trips[:400],
        "catches": catches,
        "grid": pd.DataFrame({"area": ["east", "west"], "km2": [1, 5], "half": ["a", "b"]}),
        "other_grid": pd.DataFrame({"area": ["east", "north"]}),
        "tows": as_table(tows, "long", False).assign(
            warp=lambda rows: rows["station"] % 7, pair=lambda rows: rows["station"] // 2, side="x"
        ),
        "lengths": lengths.assign(inches=lengths["cm"] / 2.54, back=-lengths["station"]),
        "factors": pd.DataFrame(factors).assign(biomass_rho=1.5, other=5, se=0.1),
        "curve": pd.DataFrame({"length": [0, 300], "rho": [1, 3]}),
        "rain": pd.DataFrame(
            {"year": range(1999, 2006), "last": range(2005, 1998, -1), "mm": range(7)}
        ),
        "monthly": trips[["year", "month", "date"]]
        .drop_duplicates()
        .assign(mm=lambda rows: rows.index),
        "periods": pd.DataFrame({"start": ["2004-01-01"], "end": ["2004-12-31"], "region": "east"}),
        "scenarios": pd.DataFrame({"mean": [5], "rho": 2, "r": 1, "stations": 20, "phi": 2}),
    }
    tables["shelf"] = make_shelf(300, years=3)[0].eval("e = y / 100\nn = x / 100\nu = x + y")
    tables["vertices"] = pd.DataFrame({"x": [-9, 110, 110, -9], "y": [-9, -9, 110, 110]})
    tables["triangles"] = pd.DataFrame([[0, 1, 2], [0, 2, 3]], columns=list("abc"))
    tables["triangles2"] = pd.DataFrame([[0, 1, 3], [1, 2, 3]], columns=list("abc"))
    tables["twice"] = pd.concat([catches, catches])
    tables["rain2"] = tables["rain"].assign(mm=1)
    tables["factors2"], tables["scenarios2"] = (
        tables[each].assign(rho=7) for each in ("factors", "scenarios")
    )
    tables["labels"] = pd.DataFrame({"name": ["North", "north", "NA"], "n": 1})
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    (folder / "odd.csv").write_bytes(b"x,y;z\n1.250,caf\xe9;1\n2.500,NA;2\n3.750,CAF\xc9;3\n")
    (folder / "titled.csv").write_bytes(b"a,b\nc,d\n1,2\n")
    (folder / "base.yaml").write_text("prepare: [{keep: year > 2001}]", encoding="utf-8")
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        for name in ("one", "two"):
            pd.DataFrame({"x": [name], "y": 1}).to_excel(book, sheet_name=name, index=False)


def under(prefix, cases):
    return {f"{prefix}.{key}": value for key, value in cases.items()}


def step(name, settings, cases, **top):
    spec = {"data": "trips.csv", "prepare": [{name: settings}], **top}
    return "check", spec, under(f"prepare.0.{name}", cases)


CATCHES = {"path": "catches.csv", "key": "trip", "species": "name", "amount": "n"}
WITH_CATCHES = {"data": "trips.csv", "catches": CATCHES, "target": "cod"}
INDEX = {"year": "year", "effort": "hours", "formula": "year + area", "diagnostics": NO_REFITS}
_S, _I = "standardize.selection", "standardize.index"
_ON_GRID = {f"{_I}.average": "response", f"{_I}.grid": "grid.csv"}
_COUNTS = {"standardize.catch": "count", "standardize.family": "delta-truncated-poisson"}
_BOOT = {
    f"{_I}.variance": "bootstrap",
    f"{_I}.bootstrap.replicates": 10,
    "standardize.vessel": "vessel",
}
_MAP = {"standardize.diagnostics.map": {"longitude": "lon", "latitude": "lon"}}
_STRATA = {"standardize.family": "stratified-mean", "standardize.formula": None}
_STRATA |= {"standardize.strata": {"column": "area", "area": "km"}, "standardize.diagnostics": None}
_LOOSE = {f"{_S}.interactions": "year", f"{_S}.p_enter": 1, f"{_S}.min_reduction_pct": -99}
_SM, _SIZES = {"select_species.method": "stephens-maccall"}, {"small": 1, "big": {"M": 40, "F": 60}}
_CLUSTERS, _COMPONENTS = ({"select_species.method": each} for each in ("clusters", "components"))
_PERIOD = {
    "date": "date",
    "periods": [{"start": "2001-03-01", "end": "2003-06-30", "region": "east"}],
}
_PERIODS = {"date": "later", "periods": [["2004-01-01", "2004-06-30", "east"]], "region": "gear"}
_PERIODS |= {"table": ("periods.csv", {})}
_SHIPS = {"column": "gear", "old": "hook", "new": "net"}
_MONTHLY = {"prepare.0.join.table": "monthly.csv"}
_STUDY = {"mean": 5, "rho": 2, "r": 1, "stations": 20, "phi": 2, "phi_mean": 5}
_WEIGHT = {"calibrate.length.weight": {"a": 1, "b": 3}}

STANDARDIZE = {"year": ("last", {"standardize.formula": None}), "catch": "count", "effort": "month"}
STANDARDIZE |= {"vessel": ("vessel", _MAP), "by": "gear", "reference": {"area": "west"}}
STANDARDIZE |= {"factors": ("month", {"standardize.formula": "year + month"}), "family": "tweedie"}
STANDARDIZE |= {
    "formula": "year",
    "presence": "year + gear",
    "positive": "year + gear",
    "firth": True,
}
STANDARDIZE |= {"presence_link": "cloglog", "presence_offset": True, "compare_families": "tweedie"}
STANDARDIZE |= {"dispersion.presence": "pearson", "dispersion.positive": ("pearson", _COUNTS)}
STANDARDIZE |= under("index.margins", {"presence": "observed", "positive": "observed"})
STANDARDIZE |= {"index.grid": ("other_grid.csv", _ON_GRID), "index.weight": ("km2", _ON_GRID)}
STANDARDIZE |= under("index", {"bias_correction": "none", "variance": "correlated", "z": 1})
STANDARDIZE |= under("index", {"interval": "normal", "base_years": 2001, "at_effort": (1, _COUNTS)})
STANDARDIZE |= under("index.bootstrap", {"replicates": (11, _BOOT), "seed": (2, _BOOT)})
STANDARDIZE |= {"index.bootstrap.resample": ("vessels", _BOOT)}
STANDARDIZE |= under(
    "diagnostics", {"steps": True, "retrospective": 1, "residual_rows": 5, "seed": 2}
)
STANDARDIZE |= under("diagnostics.map", {"longitude": ("depth", _MAP), "latitude": ("depth", _MAP)})
STANDARDIZE |= {"diagnostics.map.cell": (2, _MAP)}
STANDARDIZE |= {"strata.column": ("gear", _STRATA | {"standardize.strata.area": "km2"})}
STANDARDIZE |= {"strata.area": ("km2", _STRATA)}
STANDARDIZE |= {"index.at": {"area": "west"}}
STANDARDIZE |= {"index.grid.prepare": ([{"keep": "area != 'west'"}], _ON_GRID)}
STANDARDIZE |= {"index.total": (True, _ON_GRID), "index.regions": ("half", _ON_GRID)}
STANDARDIZE |= {
    "cycles": ({"depth": [0, 400]}, {"standardize.formula": 'year + s(depth, bs = "cc")'})
}

_TWEEDIE, _AREAS = {"standardize.family": "tweedie"}, {"column": "area", "area": "km2"}
STANDARDIZE |= {"diagnostics.draws": 50, "tweedie_power": (1.2, _TWEEDIE)}
STANDARDIZE |= {"index.errors": "robust", "diagnostics.split_half": 1}
STANDARDIZE |= dict.fromkeys(["clusters", "index.clusters"], ("month", {f"{_I}.errors": "robust"}))
_MIXED = {"standardize.formula": "year + area + (1 | vessel)"}
STANDARDIZE |= {"estimation": ("pseudo-likelihood", _MIXED), "df": ("satterthwaite", _MIXED)}
STANDARDIZE |= {"repeated": ("vessel", {"standardize.estimation": "pseudo-likelihood"})}
STANDARDIZE |= {"within_year.column": "season", "weights.sampling": "month"}
STANDARDIZE |= {"within_year.parts": (13, {"standardize.within_year": "month"})}
STANDARDIZE |= {"weights.sets": ("month", _TWEEDIE)}
_BY_AREA = {f"{_I}.areas": _AREAS, "standardize.formula": "year + area + gear"}
_SIZES_OF = {f"{_I}.areas": {"column": "area", "table": {"east": 1, "north": 1, "west": 1}}}
STANDARDIZE |= under("index.areas", {"column": ("gear", _BY_AREA), "area": ("km", _BY_AREA)})
STANDARDIZE |= {"index.areas.table": ({"east": 1, "north": 1, "west": 9}, _SIZES_OF)}

_V = "standardize.cross_validation"
VALIDATED = INDEX | {"vessel": "vessel", "selection": {"method": "aic", "candidates": "depth"}}
VALIDATED["cross_validation"] = {"folds": 2, "alternatives": {"a": {"family": "delta-gamma"}}}
_BLOCKS = {f"{_V}.hold_out": "blocks", f"{_V}.block": "area"}
_PLACED = {"x": "lon", "y": "hours", "spatiotemporal": "none", "mesh": {"vertices": 30}, "cell": 1}
_SQUARES = {f"{_V}.hold_out": "blocks", f"{_V}.alternatives.a.space": _PLACED}
ALTERNATIVE = {"family": "tweedie", "formula": "year", "presence": "year", "positive": "year"}
ALTERNATIVE |= {"presence_link": "cloglog", "presence_offset": True, "selection": False}
ALTERNATIVE |= {
    "space": _PLACED,
    "tweedie_power": (1.2, {f"{_V}.alternatives.a.family": "tweedie"}),
}
VALIDATION = {"folds": 3, "seed": 2, "hold_out": "vessels", "block": ("month", _BLOCKS)}
VALIDATION |= {"block_km": (2, _SQUARES)} | under("alternatives.a", ALTERNATIVE)

_P = "standardize.space"
FIELDS = {"year": "year", "catch": "count", "index": {"average": "response"}}
FIELDS |= {"space": {"x": "x", "y": "y", "cell": 10, "mesh": {"vertices": 30}}}
_DEGREES = under(_P, {"x": None, "y": None, "longitude": "n", "latitude": "e"})
_OWN_MESH = under(f"{_P}.mesh", {"vertices": "vertices.csv", "triangles": "triangles.csv"})
SPACE = {"x": "u", "y": "u", "longitude": ("hours", _DEGREES), "latitude": ("hours", _DEGREES)}
SPACE |= under("spatial", {"presence": False, "positive": False})
SPACE |= under("spatiotemporal", {"presence": "none", "positive": "none"})
SPACE |= {"anisotropy": True, "extra_years": (2004, {"standardize.formula": "1"}), "cell": 20}
SPACE |= {"mesh.vertices": 60, "mesh.triangles": ("triangles2.csv", _OWN_MESH)}
SPACE |= {"mesh.cutoff": (40, {f"{_P}.mesh.vertices": None, f"{_P}.mesh.cutoff": 30})}

SELECTION = {"method": "aic", "candidates.presence": "gear", "candidates.positive": "gear"}
SELECTION |= {"interactions": "all", "p_enter": 1, "min_reduction_pct": 90}
SELECTION |= {"year_interactions": ("fixed", _LOOSE), "p_stay": (1, {f"{_S}.method": "backward"})}
SELECTION |= {"empty_cells": ("test", _LOOSE | {"standardize.formula": "year + vessel"})}
SELECTION |= {"min_explained_pct": (90, {f"{_S}.method": "sequential"})}
SELECTION |= {"criterion": ("bic", {f"{_S}.method": "aic"})}

# Each is a subcommand, a spec, and its cases.
GROUPS = [
    (
        "standardize",
        {"data": "trips.csv", "standardize": VALIDATED},
        under(_V, VALIDATION) | {f"{_I}.bootstrap.reselect": ("terms", _BOOT)},
    ),
    ("standardize", {"data": "trips.csv", "standardize": INDEX}, under("standardize", STANDARDIZE)),
    (
        "standardize",
        {"data": "shelf.csv", "standardize": FIELDS},
        under(_P, SPACE) | {"standardize.diagnostics.mesh": True},
    ),
    (
        "standardize",
        {
            "data": "trips.csv",
            "standardize": INDEX
            | {"selection": {"method": "forward", "candidates": ["depth", "gear"]}},
        },
        under(_S, SELECTION),
    ),
    (
        "check",
        {"data": "trips.csv"},
        {"data.path": "fewer.csv", "data.footer": 2, "data.missing": [3], "target": "count"},
    ),
    (
        "check",
        WITH_CATCHES | {"catches": CATCHES | {"path": "twice.csv"}},
        {"catches.repeats": "once", "audit.accept": {"duplicate-rows": "n"}},
    ),
    ("check", {"data": "titled.csv"}, {"data.header": 2}),
    ("check", {"data": {"path": "book.xlsx", "sheet": "one"}}, {"data.sheet": "two"}),
    (
        "check",
        {
            "data": {"path": "odd.csv", "delimiter": ",", "decimal": ".", "encoding": "cp1252"},
            "prepare": [{"derive": {"w": "`y;z`"}}],
        },
        under("data", {"encoding": "cp1251", "decimal": ","}),
    ),
    ("check", {"data": {"path": "odd.csv", "delimiter": ","}}, {"data.delimiter": ";"}),
    (
        "check",
        {"data": "labels.csv", "prepare": [{"derive": {"w": "name"}}]},
        {"data.exact_labels": True, "data.not_missing": "NA"},
    ),
    (
        "check",
        {
            "data": {"path": "trips.csv", "dates": "sas"},
            "prepare": [{"derive": {"y": "year(serial)"}}],
        },
        {"data.dates": "excel"},
    ),
    (
        "check",
        WITH_CATCHES,
        under("catches", {"key": "other", "species": "alias", "amount": "kg", "carry": "hooks"}),
    ),
    (
        "check",
        WITH_CATCHES
        | {
            "catches": CATCHES | {"length": {"column": "cm", "sex": "sex", "classes": _SIZES}},
            "target": "cod/big",
        },
        under(
            "catches.length",
            {"column": "mm", "sex": "gender", "classes": {"big": 30}},
        ),
    ),
    (
        "standardize",
        WITH_CATCHES | {"catches": CATCHES | {"length": "cm"}, "standardize": INDEX},
        {"catches.length.width": 30},
    ),
    (
        "check",
        {"data": "trips.csv", "catches": {"columns": "kg_*", "blank": "zero"}, "target": "kg_a"},
        {"catches.blank": "missing"},
    ),
    (
        "select-species",
        {
            "data": "trips.csv",
            "catches": {"columns": ["count", "km"]},
            "target": "count",
            "select_species": {"method": "association", "year": "year"},
        },
        {"catches.columns": ["count", "km", "km2"]},
    ),
    (
        "select-species",
        WITH_CATCHES
        | {"select_species": {"method": "association", "year": "year", "threshold": 1.1}},
        {"catches.ignore": "dab", "catches.complexes": {"flat": ["dab", "ray"]}}
        | under(
            "select_species",
            {
                "method": "stephens-maccall",
                "year": "last",
                "by": "area",
                "threshold": 0.1,
                "min_trips": 400,
            },
        )
        | under(
            "select_species",
            {
                "min_share": (0.2, _SM),
                "cutoff": (0.01, _SM),
                "keep_positive": (True, _SM | {"select_species.cutoff": 0.9}),
                "clusters": (2, _CLUSTERS),
                "keep_clusters": ("dab", _CLUSTERS),
                "seed": (
                    2,
                    _CLUSTERS | under("select_species", {"clusters": 15, "count_target": True}),
                ),
                "components": (1, _COMPONENTS),
                "catch_share": (1, _COMPONENTS),
                "count_target": (True, _COMPONENTS),
                "into": ("mix", _COMPONENTS),
            },
        ),
    ),
    (
        "check",
        {"data": "trips.csv", "prepare": [{"keep": "year > 0"}]},
        {"prepare.0.keep": "year > 2001"},
    ),
    (
        "check",
        {"data": "trips.csv", "prepare": [{"rename": {"km": "a"}}]},
        {"prepare.0.rename": {"km": "b"}},
    ),
    (
        "check",
        {"data": "trips.csv", "prepare": [{"derive": {"a": "1"}}]},
        {"prepare.0.derive": {"a": "2"}},
    ),
    step(
        "bin",
        {"column": "month", "edges": 6},
        {
            "column": "depth",
            "into": "a",
            "edges": 3,
            "labels": ["a", "b"],
            "closed": "left",
            "missing_as": ("none", {"prepare.0.bin.column": "gaps"}),
        },
    ),
    step(
        "recode",
        {"column": "area", "map": {"east": "e"}},
        {
            "column": "gear",
            "into": "a",
            "map": {"west": "w"},
            "groups": {"w": "west"},
            "others": "o",
            "missing_as": ("none", {"prepare.0.recode.column": "gaps"}),
        },
    ),
    step(
        "fishing_year",
        {"date": "date", "starts": "07-01"},
        {"date": "later", "starts": "03-01", "into": "a"},
    ),
    step(
        "season",
        {"date": "date", "seasons": {"a": [1], "b": [*range(2, 13)]}},
        {
            "date": "later",
            "into": "a",
            "seasons": {"c": [*range(1, 13)]},
            "month": ("km2", {"prepare.0.season.date": None, "prepare.0.season.month": "month"}),
        },
    ),
    step(
        "exclude_periods",
        _PERIOD | {"region": "area"},
        _PERIODS
        | under("periods.0", {"start": "2002-01-01", "end": "2004-01-01", "region": "west"}),
    ),
    step(
        "mark_periods",
        _PERIOD | {"region": "area", "into": "a"},
        _PERIODS | {"into": "b", "inside": "in", "outside": "out"},
    ),
    step(
        "core_vessels",
        {"vessel": "vessel", "year": "year", "share": 0.5},
        {
            "vessel": "area",
            "year": "month",
            "catch": "km",
            "share": 0.9,
            "min_years": (
                12,
                {
                    "prepare.0.core_vessels.year": "month",
                    "prepare.0.core_vessels.catch": "km",
                    "prepare.0.core_vessels.share": 1,
                },
            ),
            "by": "area",
        },
    ),
    step("trim", {"columns": "catch"}, {"columns": "depth", "quantile": 0.5}),
    step("target_share", {}, {"into": "a", "edges": 0.9}, catches=CATCHES, target="cod"),
    step(
        "join",
        {"table": "rain.csv", "key": "year", "columns": "mm"},
        {
            "table": ("rain2.csv", {}),
            "key": "last",
            "columns": {"mm": "a"},
            "lag.years": 1,
            "lag.months": (1, _MONTHLY | {"prepare.0.join.key": ["year", "month"]}),
            "lag.days": (31, _MONTHLY | {"prepare.0.join.key": "date"}),
        },
    ),
    step(
        "convert",
        {
            "factors": "factors.csv",
            "vessel": _SHIPS,
            "count": "count",
            "species": "kind",
            "season": "season",
            "unmatched": "keep",
        },
        {
            "factors": "factors2.csv",
            "columns": {"count_rho": "other"},
            "to": "new",
            "count": "km",
            "weight": "catch",
            "species": "area",
            "season": "area",
            "round": True,
        }
        | {
            "vessel.new": ("hook", {"prepare.0.convert.vessel.old": None}),
            "vessel.old": (
                "net",
                {"prepare.0.convert.to": "new", "prepare.0.convert.vessel.new": None},
            ),
        },
    ),
    step(
        "convert",
        {"factors": "curve.csv", "vessel": _SHIPS, "count": "count", "length": "depth"},
        {"length": "hours"},
    ),
    (
        "calibrate",
        {
            "data": "tows.csv",
            "calibrate": {
                "station": "station",
                "species": "species",
                "vessel": {"column": "ship", "old": "old", "new": "new"},
                "count": "fish",
                "estimators": "ratio",
            },
        },
        under(
            "calibrate",
            {
                "weight": "kg",
                "effort": "km2",
                "sampled": "fraction",
                "groups": "season",
                "covariates": "warp",
                "estimators": "binomial",
                "z": 1,
            },
        )
        | under(
            "calibrate",
            {"panel.min_both": 60, "panel.caution_both": 0, "pools": {"a": ["cod", "dab", "hake"]}},
        ),
    ),
    (
        "calibrate",
        {
            "data": "lengths.csv",
            "calibrate": {
                "station": "station",
                "count": {"old": "old_fish", "new": "new_fish"},
                "estimators": "ratio",
                "length": {"column": "cm", "curves": "1", "replicates": 10},
            },
        },
        under(
            "calibrate",
            {"station": "back", "species": "species", "count.old": "old_kg", "count.new": "new_kg"},
        )
        | under(
            "calibrate.length",
            {"column": "inches", "family": "binomial", "curves": "cm", "replicates": 0, "seed": 2},
        )
        | {"calibrate.length.weight.b": (1, _WEIGHT | {"calibrate.length.curves": "cm"})},
    ),
    (
        "calibrate",
        {
            "data": "hauls.csv",
            "catches": {"path": "hauled.csv", "key": "tow", "species": "species", "amount": "fish"}
            | {"ignore": "weed"},
            "calibrate": {
                "station": "station",
                "vessel": {"column": "ship", "old": "old", "new": "new"},
                "estimators": "ratio",
                "length": {"column": "cm", "curves": "cm", "replicates": 0}
                | {"table": {"path": "measured.csv"}},
            },
        },
        under(
            "calibrate.length.table", {"species": "name", "amount": "measured", "sampled": "part"}
        ),
    ),
    (
        "simulate",
        {
            "simulate": {
                "model": "overdispersed",
                "replicates": 5,
                "grid": _STUDY,
                "estimators": "binomial",
            }
        },
        under(
            "simulate",
            {
                "model": "negative-multinomial",
                "replicates": 6,
                "seed": 2,
                "estimators": "ratio",
                "interval": ("normal", {"simulate.replicates": 300}),
                "wanted_cv": 0.3,
            },
        )
        | under("simulate.grid", {name: 2 * value for name, value in _STUDY.items()}),
    ),
    (
        "simulate",
        {
            "simulate": {
                "model": "beta-negative-multinomial",
                "replicates": 5,
                "scenarios": "scenarios.csv",
            }
        },
        {"simulate.scenarios": "scenarios2.csv"},
    ),
    (
        "simulate",
        {
            "standardize": {"year": "year"},
            "simulate": {
                "model": "operating",
                "replicates": 2,
                "operating": {"years": 3, "trips": 50, "vessel_sd": 0.2, "turnover": 0.3},
            },
        },
        under(
            "simulate.operating",
            {
                "years": 4,
                "trips": 60,
                "trend": 0.1,
                "presence": 0.5,
                "sd": 0.3,
                "areas": 2,
                "area_sd": 1,
                "effort_shift": 2,
                "vessels": 3,
                "vessel_sd": 1,
                "turnover": 0.9,
                "vessel_trend": 0.3,
            },
        ),
    ),
]


class Effect(NamedTuple):
    """Each is a table, or a `table.column`."""

    changes: str
    keeps: str | None = None


def effects(section, keys_by_effect):
    return {
        f"{section}.{key}".strip("."): Effect(*effect)
        for effect, keys in keys_by_effect.items()
        for key in keys.split()
    }


# An entry for a section holds for those of its keys that have none of their own.
EFFECTS = effects(
    "standardize",
    {
        ("index.year",): "year space.extra_years",
        ("index.index",): "catch effort factors family tweedie_power formula cycles weights strata "
        "repeated space index.grid index.weight index.areas index.at",
        ("index.gear",): "by",
        ("index.season",): "within_year.column",
        ("index.time_step", "index.index"): "within_year.parts",
        ("index.presence",): "presence presence_link presence_offset firth index.margins.presence "
        "space.spatial.presence space.spatiotemporal.presence",
        ("index.positive", "index.presence"): "positive index.margins.positive index.at_effort "
        "index.bias_correction space.spatial.positive space.spatiotemporal.positive",
        ("index.index", "index.scaled"): "index.total",
        ("index.scaled", "index.index"): "index.base_years",
        ("index.presence_se", "index.index"): "dispersion.presence",
        ("index.positive_se", "index.index"): "dispersion.positive",
        ("index.se", "index.index"): "index.variance index.bootstrap index.errors index.clusters "
        "clusters",
        ("index.lower", "index.se"): "index.z index.interval",
        ("index.presence", "index.positive"): "estimation",
        ("type3.df_residual", "index"): "df",
        ("selection",): "selection",
        ("random_effects",): "selection.year_interactions",
        ("mesh_triangles",): "space.mesh",
        ("grid",): "space.cell",
        ("coefficients", "index"): "reference",
        ("reselection", "index.index"): "index.bootstrap.reselect",
        ("regions", "index"): "index.regions",
        ("families", "index"): "compare_families",
        ("cross_validation", "index"): "cross_validation",
        ("alternative_indices", "index"): "cross_validation.alternatives",
        ("map", "index"): "vessel diagnostics.map",
        ("steps", "index"): "diagnostics.steps",
        ("retrospective", "index"): "diagnostics.retrospective",
        ("residuals", "index"): "diagnostics.residual_rows diagnostics.seed",
        ("simulation_checks", "index"): "diagnostics.draws",
        ("split_half", "index"): "diagnostics.split_half",
        ("mesh_check", "index"): "diagnostics.mesh",
    },
)
EFFECTS |= effects(
    "",
    {
        ("trips",): "data prepare catches.carry",
        ("trips.catch",): "target catches",
        ("species",): "catches.columns catches.ignore catches.complexes",
        ("length_frequency", "index"): "catches.length.width",
        ("audit.accepted", "trips"): "audit",
        ("summary",): "simulate",
        ("planning", "summary"): "simulate.wanted_cv",
    },
)
EFFECTS |= effects(
    "select_species",
    {
        ("species",): "method by threshold min_trips min_share catch_share",
        ("trips_by_year", "trips"): "year",
        ("trips", "species"): "cutoff keep_positive keep_clusters into",
        ("clusters",): "clusters",
        ("explained",): "seed",
        ("loadings",): "components count_target",
    },
)
EFFECTS |= effects(
    "calibrate",
    {
        ("factors.species",): "species",
        ("factors.count_rho",): "count effort sampled panel.min_both",
        ("factors.biomass_rho", "factors.count_rho"): "weight",
        ("factors.status", "factors.count_rho"): "panel.caution_both",
        ("pooled", "estimates"): "pools",
        ("lrt", "factors"): "groups",
        ("covariates", "factors"): "covariates",
        ("estimates.estimator", "factors"): "estimators",
        ("estimates.lower", "factors"): "z",
        ("by_length", "factors"): "station length",  # the order of the stations moves the resamples
        ("length_biomass", "by_length"): "length.weight",
    },
)


def effect_of(key):
    return EFFECTS[max((name for name in EFFECTS if f"{key}.".startswith(f"{name}.")), key=len)]
