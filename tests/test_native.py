"""Machine code: that it does what its Python does, and how it is kept; and the threads."""

import copy
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pytest
from games import ROOT, invoke, plane_game, run, small_game, solve
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od
from ocp_dissim.api.posing import posed
from ocp_dissim.base.budget import Budget
from ocp_dissim.base.native import Float1D, Record, cache, library, loops, toolchain
from ocp_dissim.paths.scope import Scope
from ocp_dissim.search.compiled import tape
from ocp_dissim.search.ddp import local_descent
from ocp_dissim.search.discrete_problem import DiscreteProblem
from ocp_dissim.search.draws import Draws
from ocp_dissim.search.grid import Grid
from ocp_dissim.search.starts import gather


def team_problem(problem):
    game = posed(problem, "pareto", np.arange(1, problem.n_agents + 1))
    return DiscreteProblem(Scope(game, game.concept.objectives[0]))


@pytest.mark.parametrize(
    "problem",
    [
        small_game(horizon=0.5),
        plane_game(horizon=0.3, actions=[od.Ball(0, 0.3), od.Simplex(0.4), od.Box()]),
    ],
)
def test_machine_code_does_what_its_python_does_and_that_keeps_within_bounds(problem, monkeypatch):
    def descended():
        discrete = team_problem(problem)
        return local_descent(discrete, gather(Draws(discrete, np.random.default_rng(0))), 1e-6).plan

    quick = descended()
    monkeypatch.setattr(library.MachineCode, "call", library.Library.call)
    slow = descended()
    assert quick.cost == pytest.approx(slow.cost, rel=1e-6)
    assert_allclose(quick.path, slow.path, atol=1e-5)


def test_so_does_that_of_the_grid(monkeypatch):
    discrete = team_problem(od.Problem([-0.2, 0.3], [0.4, -0.2], 0.3))
    quick = Grid(discrete, 5)
    path = quick.path()
    monkeypatch.setattr(library.MachineCode, "call", library.Library.call)
    slow = Grid(discrete, 5)
    assert quick.value == pytest.approx(slow.value, rel=1e-6)
    assert_allclose(path, slow.path(), atol=1e-4)


class Pair(Record):
    values: Float1D
    size: float


@pytest.mark.parametrize("values", [np.arange(4), np.zeros((2, 2)), np.zeros(8)[::2]])
def test_an_array_that_machine_code_would_misread_is_refused(values):
    with pytest.raises(TypeError):
        _ = Pair(values, 1.0).packed


def test_a_copy_of_a_record_points_to_its_own_arrays():
    pair = Pair(np.zeros(4), 1.0)
    assert pair.packed != copy.deepcopy(pair).packed


@pytest.fixture
def code():
    loops(1)
    return cache.read(f"loops-1-{toolchain.fingerprint()}.o")


@pytest.fixture
def fresh(code, tmp_path, monkeypatch):
    """No loops are loaded, and the caches are empty."""
    monkeypatch.setattr(library, "_LOADED", {})
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path


@pytest.fixture
def load(fresh, code, monkeypatch):
    """Loads the loops anew, and counts the calls of a stand-in for the compiler so far."""
    calls = []
    monkeypatch.setattr(toolchain, "compiled", lambda *_: calls.append(1) or code)

    def load():
        library._LOADED.clear()
        loops(1)
        return len(calls)

    return load


@pytest.fixture
def compiler(fresh, monkeypatch):
    """Takes a shell command, which stands in for the compiler. The trial is the real one."""
    if os.name != "posix":
        pytest.skip("the stand-in is a shell script")
    python, script = sys.executable, fresh / "python"

    def use(command):
        script.write_text(
            f'#!/bin/sh\ncase $3 in *compiler) {command};; *) exec "{python}" "$@";; esac\n'
        )
        script.chmod(0o755)
        monkeypatch.setattr(sys, "executable", str(script))

    return use


def test_the_code_is_kept_in_the_first_folder_that_takes_it(load, fresh):
    (fresh / "chosen").touch()  # not even root can make a folder of it
    assert [load(), load()] == [1, 1] and list(fresh.glob("home/ocp-dissim/loops-1-*.o"))


def test_no_code_is_kept_inside_the_package(monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    assert [each.is_relative_to(ROOT / "ocp_dissim") for each in cache.folders()] == [False]


def test_damaged_code_is_compiled_anew(load, fresh):
    load()
    (kept,) = fresh.glob("chosen/*.o")
    kept.write_bytes(kept.read_bytes()[:-9])
    assert [load(), load()] == [2, 2]


def test_it_works_where_no_folder_takes_the_code(load, fresh):
    (fresh / "chosen").touch(), (fresh / "home").touch()
    with pytest.warns(UserWarning, match="every run compiles them anew"):
        assert [load(), load()] == [1, 2]
    assert solve(small_game(), effort="local").status == "stationary"


def test_a_change_to_any_loop_or_to_numba_changes_the_name_of_the_code(tmp_path, monkeypatch):
    shutil.copytree(
        ROOT / "ocp_dissim", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    monkeypatch.setattr(toolchain, "ROOT", tmp_path / "copy")
    names, version = [toolchain.fingerprint()], toolchain.metadata.version
    with (tmp_path / "copy/model/compiled/kernels.py").open("a") as source:
        source.write("\n")
    names.append(toolchain.fingerprint())
    monkeypatch.setattr(toolchain.metadata, "version", lambda k: version(k) + "1" * (k == "numba"))
    assert len({*names, toolchain.fingerprint()}) == 3


def test_neither_a_greeting_nor_a_path_object_disturbs_the_compiler(
    compiler, code, fresh, monkeypatch
):
    (fresh / "good.o").write_bytes(code)
    monkeypatch.setattr(sys, "path", [*sys.path, fresh])
    compiler(f"echo Welcome; cp {fresh}/good.o $5")
    assert isinstance(loops(1), library.MachineCode)
    assert [cache.read(each.name) for each in fresh.glob("chosen/*.o")] == [code]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("echo out of memory >&2; exit 1", "the compiler ended with status 1. out of memory"),
        ("echo no machine code > $5", "the trial ended"),
    ],
)
def test_python_takes_over_from_a_failed_compiler(compiler, fresh, command, cause):
    compiler(command)
    lines = []
    with pytest.warns(UserWarning, match=f"runs as plain Python.*{cause}"):
        found = loops(1, Budget(progress=lambda text, _: lines.append(text)))
    assert type(found) is library.Library and "compiling" in lines[0]
    assert list(fresh.glob("*/**/*.o")) == []


def test_the_trial_says_no_to_code_for_other_topics(compiler, code, fresh):
    (fresh / "other.o").write_bytes(code)
    compiler(f"cp {fresh}/other.o $5")
    with pytest.warns(UserWarning, match="other numbers than its Python"):
        loops(2)


def test_python_takes_over_where_memory_may_not_be_executed(fresh, monkeypatch):
    def forbidden():
        raise OSError("cannot allocate executable memory")

    game = od.Problem([-0.2, 0.3], [0.4, -0.2], 0.3, kernel=od.Gaussian())
    monkeypatch.setattr("llvmlite.binding.check_jit_execution", forbidden)
    with pytest.warns(UserWarning, match="plain Python.*executable memory"):
        slow = solve(game, effort="local")
    monkeypatch.undo()
    assert_allclose(slow.costs, solve(game, effort="local").costs, rtol=1e-6)


@pytest.mark.parametrize(
    ("op", "value", "wanted"),
    [(ca.OP_LOG, 0, -np.inf), (ca.OP_SQRT, -1, np.nan), (ca.OP_EXP, 1e3, np.inf)],
)
def test_plain_python_overflows_as_machine_code_does(op, value, wanted):
    assert_array_equal(library.Library().call(tape._apply, op, np.float64(value), 0.0), wanted)


@pytest.mark.slow
@pytest.mark.timeout(600)
def test_the_first_command_gives_the_same_answer_without_a_compiler(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('this Numba is broken')")
    broken = os.environ | {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path)}
    done = run("solve", "evidence-ignored", "--plot", tmp_path / "a.png", "--json", env=broken)
    assert done.returncode == 0 and "this Numba is broken" in done.stderr
    costs = invoke("solve evidence-ignored --json")["costs"]
    assert_allclose(json.loads(done.stdout)["costs"], costs, rtol=0, atol=1e-6 * max(costs))


def test_a_compilation_is_not_taken_out_of_the_time_limit(fresh, code, monkeypatch):
    now, skipped = time.monotonic, []
    monkeypatch.setattr(time, "monotonic", lambda: now() + sum(skipped))
    monkeypatch.setattr(toolchain, "compiled", lambda *_: skipped.append(1e4) or code)
    assert solve(small_game(), effort="local", time_limit=1e3).status == "stationary" and skipped


def test_ctrl_c_ends_a_compilation(compiler):
    compiler("exec sleep 1000")

    def press(text, _):
        if "compiling" in text:
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(od.Interrupted) as stop:
        solve(small_game(), progress=press)
    assert stop.value.result.status == "interrupted" and library._LOADED == {}


def test_what_needs_no_loops_compiles_none(load, fresh):
    game = small_game()
    for theta in (None, [1, 2, 3]):
        assert od.verify(solve(game.replace(theta=theta), window=0)).verdict != "refuted"
    with ThreadPoolExecutor(1) as thread:
        od.sweep(game, "horizon", [1, 2], window=0, executor=thread)
    od.simulate(game)
    assert library._LOADED == {} and load() == 1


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
