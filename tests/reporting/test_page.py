import base64
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import fishidx
from fishidx.reporting.figures import index as index_figures
from fishidx.reporting.groups import Group
from helpers import cli, index_spec, make_trips, standardize, write_spec

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
NAMES = ["<script>alert(1)</script>", "$x^{ / ../$ & _é"]


def readable(page):
    """Its text, with that of its figures in place of their code."""

    def decoded(found):
        return base64.b64decode(found[2]).decode() if found[1] == "svg+xml" else ""

    return re.sub(r'data:image/([a-z+]+);base64,([^"]*)', decoded, page.read_text("utf-8"))


def reported(folder, trips, spec, **report):
    path = write_spec(folder, {"data": "trips.csv", **spec, "report": report}, trips=trips)
    fishidx.standardize(path, out=folder / "out")
    result = fishidx.report(path, out=folder / "out")
    return result, (result.folder / "report.html").read_text(encoding="utf-8")


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium")
@pytest.mark.figures
def test_the_page_in_a_browser(tmp_path, trips):
    from playwright.sync_api import sync_playwright

    trips = trips.assign(**dict.fromkeys(NAMES, trips["catch"])).replace(
        {"area": {"east": "$\\frac$"}}
    )
    result, _ = reported(tmp_path, trips, {"target": NAMES, **index_spec()}, title="</title><b>$1$")
    assert all(re.fullmatch(r"[\w.]+", path.name, re.A) for path in result.folder.iterdir())
    assert len(list(result.folder.glob("*.png"))) == len(list(result.folder.glob("*.svg"))) > 10
    alone = shutil.copy(result.folder / "report.html", tmp_path / "alone.html")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER, args=quiet)
        page, requests = browser.new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(alone.as_uri())
        widths = page.eval_on_selector_all(
            "img", "images => images.map(image => image.naturalWidth)"
        )
        text, scripts = page.inner_text("body"), page.locator("script, b").count()
        first = [
            page.locator(f".summary {each}").first.bounding_box() for each in ("p", "img", "aside")
        ]
        folded = page.locator("details table").evaluate_all(
            "all => all.map(t => t.checkVisibility())"
        )
        browser.close()
    assert all(box["y"] + box["height"] < 720 for box in first) and folded and not any(folded)
    assert len(widths) > 10 and all(widths)
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert scripts == 0 and all(name in text for name in NAMES)


def test_an_unsampled_year_is_a_gap(trips):
    figure = Figure()
    index_figures.index_figure(standardize(trips[trips["year"] != 2003])["index"], "95%", figure)
    for line in figure.axes[0].lines:
        assert line.get_xdata()[np.isnan(line.get_ydata())].tolist() == [2003]


def test_the_report_refits_nothing_and_needs_no_data(spec_file, monkeypatch):
    cli("standardize", spec_file)
    (spec_file.parent / "trips.csv").unlink()
    monkeypatch.setattr("fishidx.index.parts.fitting.fit_together", None)
    assert cli("report", spec_file).exit_code == 0


def test_a_report_without_results_says_what_to_run(spec_file):
    run = cli("report", spec_file)
    assert run.exit_code == 2 and "Run `fishidx standardize`" in run.stderr


def test_the_methods_are_those_that_were_run(tmp_path, trips):
    spec = index_spec(
        family="delta-gamma",
        selection={"method": "backward", "candidates": "depth"},
        index={"margins": "observed", "z": 1.645},
    )
    _, html = reported(tmp_path, trips, spec)
    assert all(
        words in html
        for words in (
            "delta-gamma",
            "backward",
            "year + area + depth",
            "observed margins",
            "at 90%",
        )
    )


def test_the_checklist_queries_a_wrong_model_and_passes_a_right_one(tmp_path):
    def queried(**settings):
        checks = reported(
            tmp_path, make_trips(4000), index_spec(catch="count", **settings), max_revision_pct=100
        )[0]["checklist"]
        assert checks.loc[checks["status"] == "query", "next_step"].notna().all()
        return set(checks.loc[checks["status"] == "query", "check"])

    assert queried(family="poisson") >= {"Dispersion", "Residual distribution"}
    assert queried(family="negative-binomial", formula="year + area + depth") == set()


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "year + hull_no"},
        {"formula": "year + area + (1 | hull_no)"},
        {"formula": "year", "by": "hull_no"},
        {
            "selection": {
                "method": "forward",
                "candidates": ["area", "hull_no"],
                "interactions": "all",
                "min_reduction_pct": 0,
            }
        },
    ],
)
def test_no_vessel_is_named_unless_the_spec_allows_it(tmp_path, settings):
    trips = make_trips(900, vessel_sd=0.8).rename(columns={"vessel": "id"})
    trips.loc[trips["id"] == "boat03", "catch"] = 0
    trips.loc[0, "id"] = "BOAT05"
    spec = {
        "prepare": [{"keep": "id != 'boat07'"}, {"rename": {"id": "hull_no"}}],
        **index_spec(**settings),
    }
    folder = reported(tmp_path, trips, spec)[0].folder
    for page in folder.glob("*.html"):
        assert not re.search(r"(?i)boat\d\d", page.name + readable(page))
    named = "boat08" if "by" in settings else "boat07"  # a large batch shows only its summary
    assert named in reported(tmp_path, trips, spec, confidential=False)[1]


@pytest.mark.figures
def test_a_map_cell_with_few_vessels_is_left_blank(tmp_path, trips, monkeypatch):
    drawn = []
    monkeypatch.setattr(index_figures, "map_figure", lambda table, *_: drawn.append(table))
    monkeypatch.setattr(
        "fishidx.base.parallel.run", lambda function, tasks, *_, **__: map(function, tasks)
    )
    trips = trips.assign(lon=np.where(trips["vessel"] < "boat02", -70.4321, -60.4321), lat=40.5)
    spec = index_spec(
        formula="year",
        vessel="vessel",
        diagnostics={"map": {"longitude": "lon", "latitude": "lat"}},
    )
    _, html = reported(tmp_path, trips, spec)
    assert (
        set(drawn[0]["longitude"]) == {-61}
        and "5 cells with fewer than 3 vessels" in html
        and ".4321" not in html
    )


@pytest.mark.figures
def test_a_large_batch_gives_a_summary_and_a_page_for_each_group(tmp_path):
    trips = make_trips(1400).assign(stock=lambda d: d.index % 14)
    trips.loc[trips["stock"] == 1, "catch"] = 0
    result, html = reported(tmp_path, trips, index_spec(formula="year", by="stock"), groups=7)
    assert (
        len(list(result.folder.glob("index*.png"))) == 1
        and (result.folder / "overview.png").exists()
    )
    assert (
        "1 of the 13" in html
        and "failed: No trip" in html
        and result["checklist"]["group"].nunique() == 14
    )
    links = re.findall(r'<a href="([^#"]+)">(.*?)</a>', html)
    assert [name for _, name in links] == list(map(str, range(14)))
    for file, name in links:
        page = readable(result.folder / file)
        assert f"<h1>spec: {name}</h1>" in page and 'href="report.html"' in page
        assert ("failed: No trip" if name == "1" else "Relative abundance") in page
        assert name == "1" or f"<code>stock</code> {name} were taken" in page


def test_the_pages_of_groups_have_names_that_windows_allows(tmp_path, trips):
    names = ["CON", "a/b", "a:b", "タラ", "x" * 300]
    trips = trips.assign(stock=np.resize(names, len(trips)))
    folder = reported(tmp_path, trips, index_spec(formula="year", by="stock"))[0].folder
    pages = [path.name for path in folder.glob("group*")]
    assert len(pages) == 5 and all(re.fullmatch(r"[a-z0-9_]{7,50}\.html", page) for page in pages)


@pytest.mark.parametrize("other", ["12", "1.5", "1/juvenile", "1 north"])
def test_a_warning_belongs_to_its_own_group_alone(other):
    group = Group({"stock": "1"}, {})
    assert group.is_subject_of("`stock` 1: thin.") and group.is_subject_of(
        "`stock` 1, `a` b: thin."
    )
    assert group.is_subject_of("`stock` 2: thin. The same holds for `stock` 1 and 9 more.")
    assert not group.is_subject_of(f"`stock` {other}: thin.")
    assert group.shares_in("Thin.") and not group.shares_in(f"`stock` {other}: thin.")


def test_every_kind_of_result_shares_one_page(tmp_path, trips):
    wide = trips.assign(
        ling=1 * (trips["depth"] < 80), eel=1 * (trips["area"] == "west"), cod=trips["catch"]
    )
    spec = {
        "catches": {"columns": ["cod", "ling", "eel"]},
        "target": "cod",
        "select_species": {"method": "stephens-maccall"},
    }
    path = write_spec(
        tmp_path, {"data": "trips.csv", **spec, **index_spec(formula="year")}, trips=wide
    )
    for command in ("select-species", "standardize", "report"):
        assert cli(command, path).exit_code == 0
    checks = pd.read_csv(tmp_path / "out/spec/report/checklist.csv")
    assert (
        set(checks["subcommand"]) == {"standardize", "select-species"}
        and (tmp_path / "out/spec/report/cutoff.svg").exists()
    )


def test_the_audit_comes_first_with_its_picture_and_keeps_what_is_accepted(tmp_path, trips):
    trips["hours"] *= np.where(trips["year"] > 2003, 60, 1)
    spec = index_spec(formula="year") | {"audit": {"accept": {"unit-change": "hours"}}}
    result, html = reported(tmp_path, trips, spec)
    assert re.findall("<h2>(.*)</h2>", html)[0] == "Data audit"
    assert "<td>accepted</td>" in html and "times larger in 2004" in html
    assert (result.folder / "audit.png").exists() and result["audit"]["accepted"].all()


def test_a_finding_names_no_vessel_and_stops_a_strict_report(tmp_path, trips):
    trips = trips.assign(trip=trips.index)
    rows = trips.loc[trips["vessel"] != "boat03", ["trip", "catch"]].assign(name="cod")
    rows.to_csv(tmp_path / "rows.csv", index=False)
    catches = {"path": "rows.csv", "key": "trip", "species": "name", "amount": "catch"}
    spec = {"catches": catches, "target": "cod", **index_spec(vessel="vessel")}
    assert "boat03" in reported(tmp_path, trips, spec, confidential=False)[1]
    result, html = reported(tmp_path, trips, spec)
    assert "no-catch-rows" in html
    assert not any(b"boat03" in path.read_bytes() for path in result.folder.iterdir())
    assert (
        cli("report", tmp_path / "spec.yaml", "--out", tmp_path / "out", "--strict").exit_code == 2
    )
