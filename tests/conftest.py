from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

from fishidx.base.outputs import undeclared
from fishidx.commands.running import execute
from fishidx.reporting import page
from helpers import blank_figure, index_spec, make_trips, write_spec

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
    phases=(Phase.explicit, Phase.generate),  # shrinking refits a model hundreds of times
)
settings.load_profile("seeded")
threadpool_limits(1)  # as the commands do; each core has a worker of pytest's already


@pytest.fixture(autouse=True)
def _blank_figures(request, monkeypatch):
    """Rendering takes seconds for each report, so only tests marked `figures` wait for it."""
    if "figures" not in request.keywords:
        monkeypatch.setattr(page, "_drawn", lambda plots: map(blank_figure, plots))
        monkeypatch.setattr(page, "render", blank_figure)


@pytest.fixture(autouse=True, scope="session")
def _declared_tables():
    """Every table and column of every result in the suite must be declared."""
    run = execute._run

    def checked(command, job):
        outcome = run(command, job)
        missing = undeclared(command, outcome.tables, outcome.facts.get("group_columns", []))
        if missing:
            pytest.fail(f"Declare {missing} of `{command}` in fishidx/base/outputs/.")
        return outcome

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(execute, "_run", checked)
        yield


@pytest.fixture
def trips():
    return make_trips()


@pytest.fixture
def spec_file(tmp_path, trips):
    return write_spec(tmp_path, {"data": "trips.csv", **index_spec()}, trips=trips)


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.stats.get("passed", [])
    outcomes = Counter(each for r in reports for name, each in r.user_properties if name == "truth")
    if outcomes:
        terminalreporter.write_line(f"Truth suite: {dict(outcomes)}")
    for line in (each for r in reports for name, each in r.user_properties if name == "z-scores"):
        terminalreporter.write_line(f"  {line}")
