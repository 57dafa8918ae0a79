from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, settings
from threadpoolctl import threadpool_limits

from helpers import index_spec, make_trips, write_spec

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


@pytest.fixture
def trips():
    return make_trips()


@pytest.fixture
def spec_file(tmp_path, trips):
    return write_spec(tmp_path, {"data": "trips.csv", **index_spec()}, trips=trips)


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.stats.get("passed", [])
    outcomes = Counter(own for r in reports for name, own in r.user_properties if name == "truth")
    if outcomes:
        terminalreporter.write_line(f"Truth suite: {dict(outcomes)}")
