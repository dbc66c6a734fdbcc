"""Machine code: that it does what its Python does, and how it is kept; and the threads."""

import copy
import os
import shutil
import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from games import ROOT, plane_game, small_game, solve
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od
from ocp_dissim.api.problem import posed
from ocp_dissim.base.budget import Budget
from ocp_dissim.base.native import Record, Vector, loops
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search.ddp import descend
from ocp_dissim.search.draws import Draws
from ocp_dissim.search.grid import Grid
from ocp_dissim.search.landscape import Landscape
from ocp_dissim.search.starts import rally

library = import_module("ocp_dissim.base.native.library")


def landscape(problem):
    game = posed(problem, "pareto", np.arange(1, problem.n_agents + 1))
    return Landscape(Scope(game, game.concept.objectives[0]))


@pytest.mark.parametrize(
    "problem",
    [
        small_game(horizon=0.5),
        plane_game(horizon=0.3, actions=[od.Ball(0, 0.3), od.Simplex(0.4), od.Box()]),
    ],
)
def test_machine_code_does_what_its_python_does_and_that_keeps_within_bounds(problem, monkeypatch):
    def descended():
        land = landscape(problem)
        return descend(land, rally(Draws(land, np.random.default_rng(0))), 1e-6).plan

    quick = descended()
    monkeypatch.setattr(library.Library, "call", lambda _, loop, *arguments: loop(*arguments))
    slow = descended()
    assert quick.cost == pytest.approx(slow.cost, rel=1e-6)
    assert_allclose(quick.path, slow.path, atol=1e-5)


def test_so_does_that_of_the_grid(monkeypatch):
    land = landscape(od.Problem([-0.2, 0.3], [0.4, -0.2], 0.3))
    quick = Grid(land, 5)
    path = quick.path()
    monkeypatch.setattr(library.Library, "call", lambda _, loop, *arguments: loop(*arguments))
    slow = Grid(land, 5)
    assert quick.value == pytest.approx(slow.value, rel=1e-6)
    assert_allclose(path, slow.path(), atol=1e-4)


class Pair(Record):
    values: Vector
    size: float


@pytest.mark.parametrize("values", [np.arange(4), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_an_array_that_machine_code_would_misread_is_refused(values):
    with pytest.raises(TypeError):
        _ = Pair(values, 1.0).packed


def test_a_copy_of_a_record_points_to_its_own_arrays():
    pair = Pair(np.zeros(4), 1.0)
    assert pair.packed != copy.deepcopy(pair).packed


@pytest.fixture
def cache(tmp_path, monkeypatch):
    """An empty one. The compiler is a stand-in, whose calls are listed."""
    loops(1)
    name = f"loops-1-{library._fingerprint()}.o"
    code, calls = (
        next(filter(None, (library._read(each / name) for each in library._folders()))),
        [],
    )
    monkeypatch.setattr(library, "_compiled", lambda *_: calls.append(1) or code)

    def load():
        monkeypatch.setattr(library, "_LOADED", {})
        loops(1)
        return len(calls)

    (tmp_path / "file").touch()  # not even root can make a folder in it
    folders = [tmp_path / "file" / "package", tmp_path / "home"]
    monkeypatch.setattr(library, "_folders", lambda: iter(folders))
    return load, folders, name


def test_the_code_is_kept_in_the_first_folder_that_takes_it(cache):
    load, folders, name = cache
    assert [load(), load()] == [1, 1] and (folders[1] / name).exists()


def test_damaged_code_is_compiled_anew(cache):
    load, folders, name = cache
    load()
    (folders[1] / name).write_bytes((folders[1] / name).read_bytes()[:-9])
    assert [load(), load()] == [2, 2]


def test_it_works_where_no_folder_takes_the_code(cache):
    load, folders, _ = cache
    folders.pop()
    assert [load(), load()] == [1, 2] and solve(small_game(), effort="local").status == "stationary"


def test_a_change_to_any_loop_changes_the_name_of_the_code(tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "ocp_dissim", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(library, "ROOT", tmp_path / "copy")
    before = library._fingerprint()
    with (tmp_path / "copy/model/compiled/kernels.py").open("a") as source:
        source.write("\n")
    assert library._fingerprint() != before


@pytest.mark.skipif(os.name != "posix", reason="its stand-in for Python is a shell script")
def test_a_compilation_shows_progress_and_a_failed_one_says_why(tmp_path, monkeypatch):
    (python := tmp_path / "python").write_text("#!/bin/sh\necho out of memory >&2; exit 1\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    lines = []
    with pytest.raises(od.ProblemError, match=r"could not be compiled.*out of memory"):
        loops(99, Budget(progress=lambda text, _: lines.append(text)))
    assert "compiling" in lines[0]


def test_a_solve_and_its_file_need_neither_numba_nor_xarray(tmp_path):
    loops(1)
    code = (
        "import sys, ocp_dissim as od; "
        "od.solve_nash(od.Problem([0, 0.2], 0.3, 1)).save(sys.argv[1]); "
        "print(sorted({'numba', 'xarray', 'pandas', 'h5py'} & set(sys.modules)))"
    )
    command = [sys.executable, "-c", code, tmp_path / "a.nc"]
    assert subprocess.check_output(command, cwd=ROOT, text=True).strip() == "['h5py']"


@pytest.mark.parametrize("theta", [None, [1, 2]])
def test_the_answer_is_the_same_on_any_number_of_threads(theta, monkeypatch):
    found = []
    for count in "13":
        monkeypatch.setenv("OCP_DISSIM_THREADS", count)
        found.append(solve(od.load_problem("two-parties").replace(theta=theta)))
    assert found[0].search == found[1].search and found[0].epsilon == found[1].epsilon
    assert_array_equal(found[0].costs, found[1].costs)


@pytest.mark.parametrize("text", ["0", "two", "-1"])
def test_a_bad_number_of_threads_is_refused(text, monkeypatch):
    monkeypatch.setenv("OCP_DISSIM_THREADS", text)
    with pytest.raises(od.ProblemError, match=f"OCP_DISSIM_THREADS = '{text}'; set it"):
        solve(small_game())
