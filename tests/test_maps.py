"""Sweeps of two parameters."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from games import COMMAND, DATA, run, small_game, solve, two_wells, wait_until
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")


def mapped(*arguments, **options):
    with ThreadPoolExecutor(1) as thread:
        return od.sweep(*arguments, executor=thread, **options)


def legend(figure):
    return [each.get_text() for each in figure.legends[0].texts]


@pytest.mark.parametrize("theta", [None, 1])
def test_each_cell_is_the_cold_solve_of_its_own_game(theta, tmp_path):
    game = small_game(theta=theta)
    found = mapped(game, ("kernel.radius", "delta[1]"), ([3, 2], [-0.3, 0, 0.3]))
    assert found.values.tolist() == [[r, d] for r in (2, 3) for d in (-0.3, 0, 0.3)]
    assert found.converged.all() and found.branch.max() == 1
    for (radius, delta), costs in zip(found.values, found.costs, strict=True):
        cold = solve(game.replace(kernel=od.Bump(radius), delta=[0.4, delta, 0.2]))
        assert_allclose(costs, cold.costs, atol=1e-7)
    axes = next(each for each in found.plot().axes if each.get_title() == "sum of the costs")
    assert axes.get_ylabel() == "delta of agent 2"
    assert_allclose(axes.collections[0].get_array().T.ravel(), found.costs.sum(axis=1))
    found.save(tmp_path / "map.nc")
    loaded = od.load_sweep(tmp_path / "map.nc")
    pd.testing.assert_frame_equal(loaded.to_dataframe(), found.to_dataframe())
    assert loaded.parameter == ("kernel.radius", "delta[1]")
    assert loaded.solutions[4].problem == found.solutions[4].problem


def test_it_marks_several_equilibria_and_what_did_not_converge():
    found = mapped(two_wells(), ("x0[1]", "zeta"), ([-0.2, 0.2], [2.5, 3]))
    up = found.terminal.mean(axis=(1, 2)) > 0
    assert len(found) == 8 and up.sum() == 4 and len(set(zip(up, found.branch, strict=True))) == 2
    assert "several equilibria" in legend(found.plot())
    with pytest.warns(od.ConvergenceWarning):
        late = mapped(small_game(), ("horizon", "zeta"), ([1, 2], [0, 1]), time_limit=1e-9)
    figure = late.plot()
    assert (
        "not converged" in legend(figure) and figure.axes[0].collections[0].get_array().mask.all()
    )


def test_the_window_may_be_one_of_the_two():
    found = mapped(small_game(), ("window", "delta"), ([0, 0.5], [0.1, 0.2]))
    alone = od.solve_nash(small_game(delta=0.1), window=0.5)
    assert_allclose(found.costs[2], alone.costs, atol=1e-9)


@pytest.mark.parametrize(
    ("parameter", "values", "message"),
    [
        (("zeta", "delta"), [0, 0.1], "give two lists"),
        (("zeta", "delta", "horizon"), ([0], [0], [1]), "give one, or two"),
        (("theta[0]", "theta[1]"), ([0.2], [0.3]), "compute a front"),
        (("zeta", "horizon"), (np.arange(200), 1 + np.arange(200)), "above the limit"),
    ],
)
def test_bad_maps_are_refused(parameter, values, message):
    with pytest.raises(od.ProblemError, match=message):
        mapped(small_game(theta=1), parameter, values)


def test_a_stored_map_opens():
    stored = od.load_sweep(DATA / "map-v5.nc")
    assert stored.values.shape == (4, 2) and stored.problem.constraints == ("x >= -0.45",)
    for solution in stored.solutions:
        assert_allclose(od.simulate(solution.problem, solution).costs, solution.costs, atol=1e-10)


@pytest.mark.slow
def test_a_killed_map_resumes_without_solving_again(tmp_path):
    small_game(horizon=0.3).save(tmp_path / "game.toml")
    command = ["sweep", "game.toml", "--vary", "kernel.radius=2:3:4", "--vary", "delta=0:0.3:4"]
    command += ["--checkpoint", "kept", "--out", "map.nc"]

    def finished():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("kept/solve-*.nc")}

    process = subprocess.Popen([*COMMAND, *command], cwd=tmp_path, stdout=subprocess.PIPE)
    wait_until(lambda: len(finished()) >= 3, process)
    process.kill()
    process.communicate(timeout=120)
    before = finished()
    assert len(before) < 16 and not (tmp_path / "map.nc").exists()
    assert run(*command, cwd=tmp_path).returncode == 0 and before.items() <= finished().items()
    assert run(*command[:-4], "--out", "whole.nc", cwd=tmp_path).returncode == 0
    assert_array_equal(*(od.load_sweep(tmp_path / name).costs for name in ("map.nc", "whole.nc")))
