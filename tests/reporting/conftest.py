import pytest

from fishidx.reporting import page


@pytest.fixture
def no_drawing(monkeypatch):
    """For tests of the page's text, which need not wait for its figures."""
    monkeypatch.setattr(page, "render", lambda plot: (b"png", b"svg"))
    monkeypatch.setattr(page, "render_svg", lambda plot: b"svg")
    monkeypatch.setattr(page.parallel, "run", lambda function, tasks, *_: map(function, tasks))
