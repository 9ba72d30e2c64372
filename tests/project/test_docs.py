"""The manual agrees with the code."""

import inspect
import re

import pytest

import freshcache
from freshcache import client, proxy
from freshcache.config.load import Source
from project.references import TABLES, regenerated
from scene.processes import ROOT

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def test_the_references_are_complete_and_current():
    text = "".join(page.read_text() for page in PAGES)
    assert set(re.findall(r"<!-- generated: (\S+) -->", text)) == TABLES.keys()
    assert regenerated(text) == text, "run `make docs`"


@each_page
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_config_examples_load(tmp_path):
    examples = [
        block
        for page in PAGES
        for block in re.findall(r"```toml\n(origin = .*?)```", page.read_text(), re.DOTALL)
    ]
    assert len(examples) >= 3
    for example in examples:
        (tmp_path / "example.toml").write_text(example)
        assert Source(tmp_path / "example.toml").load({}).routes


def test_the_python_reference_names_the_whole_api():
    page = (ROOT / "docs/python-api.md").read_text()
    names = [*client.__all__, *proxy.__all__, *inspect.signature(client.Client).parameters]
    for cls in (client.Client, client.AsyncClient, client.Stats, proxy.Proxy):
        names += [name for name in dir(cls) if not name.startswith("_")]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


def test_the_plugin_reference_names_the_whole_api():
    guide = (ROOT / "docs/plugin-api.md").read_text()
    members = [
        name
        for cls in (freshcache.Policy, freshcache.Item, freshcache.Context, freshcache.Lifetime)
        for name in {*vars(cls), *cls.__annotations__}
    ]
    assert [
        name
        for name in freshcache.__all__ + members
        if not name.startswith("_") and not re.search(rf"`(\w+\.)?{name}\b", guide)
    ] == []
