"""A reader follows the README, each guide, and each reference page that has a fixture."""

import pytest

from manual.blocks import README, listed
from manual.reader import Reader, fixture_of
from manual.terminal import Terminal
from scene.processes import ROOT

GUIDES, REFERENCE = listed("Guides"), listed("Reference")
PAGES = [README, *GUIDES, *filter(fixture_of, REFERENCE)]


def marked(page):
    fixture = fixture_of(page)
    marks = [pytest.mark.slow] if getattr(fixture, "SLOW", False) else []
    if hasattr(fixture, "TIMEOUT"):
        marks.append(pytest.mark.timeout(3 * fixture.TIMEOUT))
    return pytest.param(page, marks=marks, id=page.stem)


def test_each_page_is_either_a_guide_or_reference():
    assert sorted(GUIDES + REFERENCE) == sorted(ROOT.glob("docs/*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_no_block_is_left_unrun(page):
    reader = Reader(page.read_text(), fixture_of(page))
    assert reader.blocks, "a guide needs a working example"
    assert reader.unhandled() == [], "see tests/manual/reader.py for the kinds of block"


@pytest.mark.parametrize("page", [marked(page) for page in PAGES])
def test_the_page_works(page):
    with Terminal() as terminal:
        Reader(page.read_text(), fixture_of(page)).follow(terminal)
