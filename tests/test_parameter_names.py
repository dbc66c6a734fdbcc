"""A parameter's name means the same in --set, sweep and sensitivity, before and after saving."""

from concurrent.futures import ThreadPoolExecutor
from tomllib import loads

import numpy as np
import pytest
from games import invoke, small_game, solve
from numpy.testing import assert_allclose

import ocp_dissim as od

# Most pairs have a kernel of their own, and one has the same as [kernel]. Ann has a loop of the
# same weight as the others' default.
GAME = """
horizon = 0.5
[agents]
names = ["Ann", "Bo"]
x0 = [-0.3, 0.4]
delta = "0.3 + x0 / 4"
theta = [1, 3]
[kernel]
type = "gaussian"
radius = 0.8
edges = [[1, 1, 1], [1, 2, 2], [2, 1]]
self_weight = 1
pairs = [
  { listener = 1, speaker = 1, type = "gaussian", radius = 2 },
  { listener = 2, speaker = 2, type = "gaussian", radius = 2 },
  { listener = 2, speaker = 1, type = "gaussian", radius = 0.8 },
]
"""


def kernels(radius):
    return [[od.Gaussian(2), od.Gaussian(radius)], [od.Gaussian(0.8), od.Gaussian(2)]]


# Each name, its value, and the arguments that say the same in Python.
MEANINGS = [
    ("kernel.radius", 0.8, lambda v: {"kernel": kernels(v)}),
    ("radius", 0.8, lambda v: {"kernel": kernels(v)}),
    ("self_weight", 1, lambda v: {"weights": [[1, 2], [1, v]]}),
    ("weights[Ann][1]", 2, lambda v: {"weights": [[1, v], [1, 1]]}),
    ("delta[0]", 0.225, lambda v: {"delta": [v, 0.4]}),
    ("agents.x0[Bo]", 0.4, lambda v: {"x0": [-0.3, v]}),
    ("theta[0]", 0.25, lambda v: {"theta": [v, 1 - v]}),
]


@pytest.fixture(autouse=True)
def problem(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "game.toml").write_text(GAME)
    return od.load_problem("game.toml")


def with_set(source, change):

    return od.load_problem(loads(invoke(f'show {source} --set "{change}"')))


def swept(*arguments, **options):
    with ThreadPoolExecutor(1) as thread:
        return od.sweep(*arguments, executor=thread, effort="local", **options)


def assert_same(found, wanted):
    for name in ("x0", "delta", "theta", "weights"):
        assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-14)
    assert found.kernel == wanted.kernel


@pytest.mark.parametrize(("name", "value", "meaning"), MEANINGS)
def test_one_name_is_one_parameter(name, value, meaning, problem):
    values = [value - 1e-3, value + 1e-3]
    low, high = (problem.replace(**meaning(each)) for each in values)
    problem.replace(description="saved").save("saved.toml")
    solve(problem, effort="local").save("result.nc")
    for source in ("game.toml", "saved.toml", "result.nc"):
        assert_same(with_set(source, f"{name}={values[1]}"), high)
    swept(od.load_problem("saved.toml"), name, values).save("sweep.nc")
    assert_same(od.load_sweep("sweep.nc").solutions[1].problem, high)
    low, high = (solve(each, method="indirect", tol=1e-10, effort="local") for each in (low, high))
    slopes = invoke(f'sensitivity result.nc --parameter "{name}" --json')["costs"]
    assert_allclose(slopes, (high.costs - low.costs) / 2e-3, atol=1e-6)
    assert np.abs(slopes).max() > 1e-5


def test_in_a_table_of_kernels_the_radius_is_everyones():
    problem = small_game(kernel=[[od.Gaussian(r)] * 3 for r in (0.5, 0.8, 1)], horizon=0.3)
    problem.save("table.toml")
    assert with_set("table.toml", "radius=0.6").kernel == od.Gaussian(0.6)
    assert swept(problem, "kernel.radius", [0.6]).solutions[0].problem.kernel == od.Gaussian(0.6)
    found = od.sensitivity(solve(od.load_problem("table.toml"), effort="local"), "radius")
    assert found.notes == ("it changes alike in every kernel that has it",)


def test_a_large_saved_network_keeps_its_self_weight():
    od.load_problem("karate-club").save("club.toml")
    assert (with_set("club.toml", "self_weight=0.5").weights.diagonal() == 0.5).all()
    with_set("karate-club", "weights[0][0]=3").save("club.toml")
    assert with_set("club.toml", "self_weight=2").weights.diagonal().tolist() == [3] + [2] * 33


def test_loops_that_are_all_alike_are_spared_too(tmp_path):
    (tmp_path / "game.toml").write_text(
        GAME.replace("self_weight = 1", "").replace("[2, 1]]", "[2, 2, 1]]")
    )
    assert "applies to no one" in invoke("show game.toml --set self_weight=2", 2)


def test_a_derivative_by_a_self_weight_of_0_is_one_sided():
    problem = small_game(weights=1 - np.eye(3), horizon=0.5)
    solution, more = (
        solve(problem.replace(weights=problem.weights + each * np.eye(3)), method="indirect")
        for each in (0, 1e-4)
    )
    slopes = od.sensitivity(solution, "self_weight").costs
    assert_allclose(slopes, (more.costs - solution.costs) / 1e-4, atol=2e-6)


def test_what_is_held_fixed_is_said(problem):
    assert "also if they were given as formulas" in invoke("sensitivity game.toml --to x0")


def test_one_number_does_not_silently_replace_a_network(problem):
    with pytest.raises(od.ProblemError, match="in place of the network"):
        swept(problem, "weights", [1, 2])
    assert "warning: weights = 2 makes everyone hear" in invoke("show game.toml --set weights=2")
    assert swept(small_game(), "weights", [2], window=0).solutions[0].problem.weights.min() == 2


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--to weights", "pick one"),
        ("--to actions.upper", "has no derivative"),
        ("--to delta[2]", "no entry 2"),
        ("--to horizon[0]", "no list here"),
        ("--to weights[1][0] --set weights[1][0]=0", "no such edge"),
        ("--to self_weight --set weights[1][1]=3", "applies to no one"),
    ],
)
def test_a_name_without_a_derivative_is_refused(flags, cause):
    assert cause in invoke(f"sensitivity game.toml {flags}", 2)


def test_a_name_that_is_a_number_stands_in_quotes():
    small_game(names=["2", "0", "1"]).save("ids.toml")
    assert with_set("ids.toml", "delta['0']=0.5").delta.tolist() == [0.4, 0.5, 0.2]
    assert "is that of agent '2'" in invoke("show ids.toml --set delta[0]=0.5")


def test_a_checkpoint_of_other_kernels_is_solved_again(problem):
    """The same numbers, but as a table from Python, in which the radius is everyone's."""
    table = problem.replace(kernel=kernels(0.8))
    swept(table, "kernel.radius", [0.5], checkpoint="kept")
    found = swept(problem, "kernel.radius", [0.5], checkpoint="kept")
    assert_same(found.solutions[0].problem, problem.replace(kernel=kernels(0.5)))
