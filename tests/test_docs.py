"""The manual's examples run, and its links lead somewhere."""

import ast
import re
import shlex

import pytest
from games import ROOT
from typer.testing import CliRunner

from ocp_dissim.cli import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|toml|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, tmp_path, monkeypatch, brief):
    monkeypatch.chdir(tmp_path)
    for language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "toml":  # its first line names the file
            (tmp_path / text.split()[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            exec(text, {})
        else:
            for line in re.findall(r"(?:^|bin/)ocp-dissim ([^#\n]*)", text, re.MULTILINE):
                result = CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)
                assert result.exit_code == 0, (line, result.output)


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
