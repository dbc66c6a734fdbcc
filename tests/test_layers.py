"""Imports point down the layers, and no package uses another's private members."""

import ast
import re
import shutil
import subprocess
import sys
from collections import defaultdict

import pytest
from games import ROOT

import ocp_dissim as od

# The standard library's own three are public.
PRIVATE = re.compile(r"_(?!_|(replace|asdict|exit)$)\w+")
FOREIGN = {("studies", "_client")}  # Dask's executor has no public way to its client


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(ROOT / "ocp_dissim", tmp_path / "ocp_dissim")
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    return tmp_path


def add(root, module, text):
    with (root / "ocp_dissim" / module).open("a", encoding="utf-8") as source:
        source.write(f"\n{text}\n")


def lint_imports(root):
    """The contracts in pyproject.toml. They see imports inside functions too."""
    code = "from importlinter.cli import lint_imports_command as run; run(['--no-cache'])"
    command = [sys.executable, "-X", "utf8", "-c", code]
    return subprocess.run(command, cwd=root, capture_output=True, encoding="utf-8")


def private_uses(root):
    """(package, name) for each private name that is imported, or read from another's object."""
    defined, used = defaultdict(set), set()
    for path in [*root.glob("ocp_dissim/*/**/*.py"), *root.glob("validation/*.py")]:
        parts = path.relative_to(root).parts
        package = parts[1] if parts[0] == "ocp_dissim" else parts[0]
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            match node:
                case (
                    ast.FunctionDef(name=name)
                    | ast.ClassDef(name=name)
                    | ast.Name(id=name, ctx=ast.Store())
                    | ast.Attribute(value=ast.Name(id="self"), attr=name, ctx=ast.Store())
                ):
                    defined[package].add(name)
                case ast.Attribute(value=ast.Name(id="self"), attr=name):
                    used.add((package, name, True))
                case ast.Attribute(attr=name) | ast.Call(
                    ast.Name("getattr"), [_, ast.Constant(str(name)), *_]
                ):
                    # Only api opens up other objects, its views; and base, a copy of a budget.
                    used.add((package, name, package in ("api", "base")))
                case ast.alias(name=name):
                    used.add((package, name, False))
    return {
        (package, name)
        for package, name, if_own in used
        if PRIVATE.fullmatch(name) and not (if_own and name in defined[package])
    }


def test_imports_point_down_with_no_exception():
    assert "ignore_imports" not in (ROOT / "pyproject.toml").read_text("utf-8")
    linted = lint_imports(ROOT)
    assert linted.returncode == 0 and "2 kept, 0 broken" in linted.stdout, linted.stdout


@pytest.mark.parametrize(
    ("module", "text", "culprit"),
    [
        ("paths/records.py", "def save():\n    from ..files import write_result", "files"),
        ("indirect/fixed_point.py", "def mesh():\n    from ..direct.nlp import mesh", "direct"),
        ("direct/nlp/mesh.py", "def cycle():\n    from .. import workspace", "workspace"),
        ("stray.py", "", "stray"),
    ],
)
def test_a_wrong_import_is_caught(copy, module, text, culprit):
    add(copy, module, text)
    linted = lint_imports(copy)
    assert linted.returncode == 1 and culprit in linted.stdout.split("Broken contracts")[1]


def test_no_package_uses_anothers_private_members():
    assert private_uses(ROOT) == FOREIGN


def test_a_private_member_is_caught(copy):
    add(copy, "cli/solving.py", "solution._record")
    add(copy, "api/front.py", "game._with()")
    add(copy, "solve/whole.py", "from ..direct.nash import _Run\ngetattr(chain, '_x')")
    caught = {("cli", "_record"), ("api", "_with"), ("solve", "_Run"), ("solve", "_x")}
    assert private_uses(copy) == caught | FOREIGN


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        name for name in od.__all__ if not getattr(od, name).__doc__ or f"`{name}" not in manual
    ] == []
