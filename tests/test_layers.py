"""Imports point down the layers, and the two methods share nothing."""

import ast

from games import ROOT

import ocp_dissim as od

LAYERS = [
    {"cli"},
    {"api"},
    {"plotting", "files"},
    {"studies"},
    {"verification"},
    {"solve"},
    {"direct", "indirect"},
    {"search"},
    {"paths"},
    {"model"},
    {"base"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}


def upward_imports(package, source):
    """Results may reach up to files and figures from inside a function, and nothing else may."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level == 2:
            for name in [node.module] if node.module else [alias.name for alias in node.names]:
                target = name.split(".")[0]
                excused = target in ("files", "plotting") and node not in tree.body
                if DEPTH.get(target, 99) <= DEPTH[package] and not excused:
                    yield target


def test_imports_point_down():
    sources = list((ROOT / "ocp_dissim").glob("*/*.py"))
    assert {path.parent.name for path in sources} == set(DEPTH)
    for path in sources:
        assert not list(upward_imports(path.parent.name, path.read_text("utf-8"))), path


def test_the_check_says_no():
    assert list(upward_imports("indirect", "def f():\n    from ..direct.mesh import Mesh"))
    assert list(upward_imports("paths", "from .. import files"))


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [
        name for name in od.__all__ if not getattr(od, name).__doc__ or f"`{name}" not in manual
    ] == []
