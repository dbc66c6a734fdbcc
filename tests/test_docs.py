"""The manual's examples run, and its links lead somewhere."""

import ast
import re

import pytest
from games import ROOT

import ocp_dissim as od
from validation import manual

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def with_scripts():
    for page in PAGES:
        if manual.BLOCK.search(page.read_text("utf-8")):
            long = page.parent.name == "examples" or page.name in ("tutorial.md", "sweeps.md")
            yield pytest.param(page, id=page.name, marks=[pytest.mark.slow] * long)


@pytest.mark.parametrize("page", list(with_scripts()))
def test_examples_run(page, tmp_path, monkeypatch, brief):
    monkeypatch.chdir(tmp_path)
    manual.run(page)


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^::: ocp_dissim\.(\w+)$", (ROOT / "docs/reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(set(od.__all__) - {"__version__"})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https://)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def missing_from_the_code(text):
    """Of the `file.py` and `file.py`: `function` in a text, those that do not exist."""
    for name, function in re.findall(r"`([\w/]+(?:\.py|\.md|/))`(?:: `([\w.]+)`)?", text):
        path = ROOT / ("" if name.startswith(("tests/", "docs/", "ocp_")) else "ocp_dissim") / name
        if not path.exists():
            yield name
        elif function:
            defined = {getattr(node, "name", "") for node in ast.walk(ast.parse(path.read_bytes()))}
            yield from set(function.split(".")) - defined


def test_the_map_of_the_code_names_what_exists():
    assert list(missing_from_the_code((ROOT / "docs" / "code.md").read_text("utf-8"))) == []
    assert list(missing_from_the_code("`gone.py`, `solve/whole.py`: `lost`")) == ["gone.py", "lost"]
