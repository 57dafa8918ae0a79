"""The report withholds what too few vessels lie behind, whatever its column is called."""

import re
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import fishidx
from fishidx.reporting.confidential import Censor
from fishidx.tables.runs.stored import open_run
from helpers import index_spec, make_trips, said

TRIPS = make_trips().assign(vessel=lambda t: "ZQX" + t["vessel"])
ALONE = TRIPS["vessel"] == "ZQXboat03"
SOLO = TRIPS.assign(area=TRIPS["area"].mask(ALONE, "ZQXbay"))
AREAS = {"column": "area", "table": {"east": 1, "north": 2, "west": 3, "ZQXbay": 4}}


def shown(tmp_path, trips, prepare=(), report=(), **settings):
    spec = index_spec(**{"vessel": "vessel", "family": "tweedie"} | settings)
    spec |= {"prepare": list(prepare), "report": dict(report)}
    results = fishidx.run(spec, trips, out=tmp_path)
    files = [
        path for path in results["report"].folder.iterdir() if path.suffix in (".html", ".svg")
    ]
    text = "".join(path.name + path.read_text(encoding="utf-8") for path in files)
    for path in results["report"].folder.glob("*.docx"):
        text += zipfile.ZipFile(path).read("word/document.xml").decode()
    return text, results


@pytest.mark.parametrize(
    ("trips", "steps", "settings"),
    [
        (
            TRIPS,
            [{"recode": {"column": "vessel", "into": "fleet", "map": {"ZQXboat01": "ZQXboat02"}}}],
            {"formula": "year + fleet"},
        ),
        (
            TRIPS,
            [{"derive": {"unit": "concat(vessel, gear)"}}],
            {"formula": "year + unit", "vessel": None},
        ),
        (SOLO, [], {"formula": "year * area", "index": {"areas": AREAS, "regions": "area"}}),
        (SOLO, [], {"family": "delta-gamma", "index": {"at": {"area": "ZQXbay"}}}),
    ],
)
def test_no_thin_level_is_named(tmp_path, trips, steps, settings):
    text, results = shown(tmp_path, trips, steps, **settings)
    assert not re.search("ZQXb(oat|ay)", text)
    assert results["standardize"]["coefficients"]["level"].str.contains("ZQX").any()


def test_a_group_of_one_vessel_is_withheld_and_its_export_warns(tmp_path):
    report = {"exports": "jabba", "formats": ["html", "docx"]}
    text, results = shown(tmp_path, SOLO, report=report, by="area", formula="year")
    assert "zqxbay" not in text.lower() and "north" in text and "1 group are withheld" in text
    assert said(results["report"], "exports hold 1 group")
    assert results["standardize"]["index"]["area"].nunique() == 4


def test_a_survey_with_two_ships_keeps_its_indices(tmp_path):
    survey = TRIPS.assign(vessel=np.where(TRIPS.index % 2, "ZQXship1", "ZQXship2"))
    text, results = shown(tmp_path, survey, by="gear")
    assert "ZQXship" not in text and "are withheld, since they are from" not in text
    assert {"index_1_hook.svg", "index_2_net.svg"} <= {
        p.name for p in results["report"].folder.iterdir()
    }


def test_a_region_of_a_grid_is_judged_by_the_trips_in_it(tmp_path):
    grid = pd.DataFrame({"area": list(AREAS["table"]), "zone": ["open", "open", "open", "ZQXzone"]})
    grid.to_csv(tmp_path / "grid.csv", index=False)
    index = {"average": "response", "grid": tmp_path / "grid.csv", "regions": "zone"}
    counts = fishidx.standardize(index_spec(vessel="vessel", index=index), SOLO)["vessels"]
    assert counts[counts["term"] == "region"]["n_vessels"].tolist() == [19, 1]


def test_a_new_table_is_filtered_without_being_named(tmp_path):
    coded = SOLO.assign(zone=np.where(SOLO["vessel"] == "ZQXboat04", 7, 1 + (SOLO.index % 2)))
    fishidx.standardize(
        index_spec(vessel="vessel", formula="year + area + factor(zone)"), coded, out=tmp_path
    )
    run = open_run(tmp_path, "standardize")
    new = {
        "by_label": pd.DataFrame({"ground": ["east", "ZQXbay"], "value": [1, 2]}),
        "by_term": pd.DataFrame(
            {"term": "year:factor(zone)", "level": ["2001:1", "2001:7"], "value": [1, 2]}
        ),
    }
    filtered = Censor(replace(run, tables=run.tables | new), 3).run().tables
    assert [filtered[name]["value"].tolist() for name in new] == [[1], [1]]
