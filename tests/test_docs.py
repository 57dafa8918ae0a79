"""The manual keeps up with the product."""

import re

import pytest

import fishidx
from fishidx.prepare.expressions import FUNCTIONS
from fishidx.spec.load import load_spec, parse_override
from helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def named_in(page):
    return set(re.findall(r"`(\w+)", (ROOT / "docs" / page).read_text(encoding="utf-8")))


def test_every_function_is_in_the_guide():
    assert set(FUNCTIONS) - named_in("data.md") == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere_and_specs_are_valid(page, tmp_path):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings], anchor
    for block in re.findall(r"```yaml\n(.*?)```", text, re.S):
        (tmp_path / "spec.yaml").write_text(block, encoding="utf-8")
        needs = ["catches.columns=x", "target=x"] if block.startswith("select_species") else []
        assert load_spec(tmp_path / "spec.yaml", [parse_override(need) for need in needs]).document


def test_only_the_contributors_page_mentions_the_reference_data():
    assert [page.name for page in PAGES if "../shared" in page.read_text(encoding="utf-8")] == [
        "CONTRIBUTING.md"
    ]


def test_the_citation_is_of_this_version():
    assert f"version: {fishidx.__version__}\n" in (ROOT / "CITATION.cff").read_text(
        encoding="utf-8"
    )
