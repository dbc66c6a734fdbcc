"""Sweeps of a parameter, several equilibria, and what a front says of its groups and branches."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster
from games import (
    COMMAND,
    DATA,
    invoke,
    reference_solution,
    small_game,
    solve,
    two_wells,
    wait_until,
)
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def swept(*arguments, **options):
    with ThreadPoolExecutor(1) as thread:
        return od.sweep(*arguments, executor=thread, **options)


def test_both_mirrored_equilibria_are_found_and_a_linear_game_has_one():
    low, high = sorted(od.equilibria(two_wells()), key=lambda each: each.x(1.5).mean())
    assert low.converged and high.converged and high.x(1.5).min() > 0.45
    assert_allclose(low.x([0.5, 1.5]), -high.x([0.5, 1.5])[:, ::-1], atol=1e-5)
    known = reference_solution("linear-nash")
    (only,) = od.equilibria(known.problem)
    assert_allclose(only.costs, known.costs, atol=1e-7)


def test_solve_all_numbers_its_files(here):
    two_wells().save("wells.toml")
    assert invoke("solve wells.toml --all --out e.nc --plot e.svg --json")["count"] == 2
    assert od.load_solution("e.1.nc").x(1).mean() * od.load_solution("e.2.nc").x(1).mean() < 0
    assert "drop --window" in invoke("solve wells.toml --all --window 0", 2)
    assert "drop the weights" in invoke("solve wells.toml --all --theta 1,1,1", 2)
    assert "ran out" in invoke("solve wells.toml --all --time-limit 1e-9", 1)


def test_a_hysteresis_has_two_branches_that_mirror_each_other(here):
    sweep = swept(two_wells(), "x0[1]", np.linspace(-0.6, 0.6, 7))
    up = sweep.terminal.mean(axis=(1, 2)) > 0
    assert sweep.converged.all() and (sweep.branch == 1 + up).all()
    assert_allclose(sweep.values[up], np.linspace(-0.4, 0.6, 6), atol=1e-12)
    assert_allclose(sweep.costs[up], sweep.costs[~up][::-1, ::-1], atol=1e-6)
    assert "a jump, or several branches" in [
        each.get_text() for each in sweep.plot().legends[0].texts
    ]

    sweep.save("s.nc")
    loaded = od.load_sweep("s.nc")
    pd.testing.assert_frame_equal(loaded.to_dataframe(), sweep.to_dataframe())
    assert loaded.solutions[2].problem == sweep.solutions[2].problem != loaded.problem
    invoke("export s.nc --out s.csv")
    assert_allclose(pd.read_csv("s.csv")["x0[1]"], sweep.values)
    assert_allclose(invoke("export s.nc --point 3 --json")["costs"], sweep.costs[2])
    assert "give 1 to 12" in invoke("plot s.nc --point 13", 2)
    assert "--point" in invoke("verify s.nc", 2)


def test_a_team_keeps_only_its_best_branch():
    sweep = swept(two_wells(theta=1), "x0[1]", [-0.3, -0.1, 0.1, 0.3])
    assert sweep.branch.tolist() == [1, 1, 2, 2]
    assert_allclose(sweep.terminal.mean(axis=(1, 2)), [-0.5, -0.5, 0.5, 0.5], atol=0.01)


@pytest.mark.parametrize(
    ("parameter", "changes", "options"),
    [
        ("horizon", lambda value: {"horizon": value}, {"theta": [1, 2, 3]}),
        ("delta[b]", lambda value: {"delta": [0.4, value, 0.2]}, {}),
        ("kernel.radius", lambda value: {"kernel": od.Bump(value)}, {"window": 0}),
    ],
)
def test_each_row_is_what_a_solve_of_its_own_gives(parameter, changes, options):
    problem = small_game(names=list("abc"))
    sweep = swept(problem, parameter, [0.8, 0.6, 0.7], **options)
    assert sweep.values.tolist() == [0.6, 0.7, 0.8]
    alone = problem.replace(**changes(0.7), theta=options.get("theta"))
    assert_allclose(sweep.costs[1], solve(alone, window=options.get("window")).costs, atol=1e-6)


def test_a_jump_of_the_windowed_game_starts_a_branch():
    # Each hears the other only once R exceeds their distance, 1.
    sweep = swept(
        od.Problem([-0.5, 0.5], 0, 20), "kernel.radius", [0.7, 0.8, 0.9, 1.1, 1.2], window=0
    )
    assert sweep.branch.tolist() == [1, 1, 1, 2, 2]
    assert "can pass for a jump" in repr(sweep) and "crude" not in repr(sweep)


def test_a_sweep_of_windows_says_which_are_long():
    summary = repr(swept(small_game(), "window", [0, 1], effort="local"))
    assert "from 1 to 1, the windows are long" in summary and "pass for a jump" not in summary


def test_what_did_not_converge_is_kept_and_marked():
    with pytest.warns(od.ConvergenceWarning, match="2 of 2 points did not converge"):
        sweep = swept(small_game(), "zeta", [0, 1], time_limit=1e-9)
    assert sweep.status == ("time_limit",) * 2
    assert "not converged" in [each.get_text() for each in sweep.plot().legends[0].texts]


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ("kernel.radus=1,2", "did you mean radius"),
        ("delta=0.5,1.5", "delta = 1.5"),
        ("delta[2]=0,0.1", "no entry 2"),
        ("theta[0]=1,2", "no part in a Nash"),
        ("window=1,9", "longer than the horizon"),
        ("zeta=0,1 --vary agents.zeta=1,2", "given twice"),
        ("zeta=0,1 --vary horizon=1,2 --vary delta=0,0.1", "once, or twice for a map"),
        ("horizon=1:2", "KEY=FROM:TO:COUNT"),
        ("horizon=1:2:99999999999", "above the limit"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_solve(vary, cause, here):
    assert cause in invoke(f"sweep two-parties --vary {vary} --out s.nc", 2)
    assert list(here.iterdir()) == []


def test_a_killed_sweep_resumes_on_a_cluster(here):
    small_game().save("game.toml")
    line = "sweep game.toml --vary zeta=0:1:7 --set lambda=xbar --checkpoint kept --json"
    process = subprocess.Popen([*COMMAND, *line.split(), "--workers", "1"], stdout=subprocess.PIPE)
    wait_until(lambda: len(list(here.glob("kept/solve-*"))) >= 2, process)
    process.kill()
    process.communicate(timeout=120)
    before = {path: path.stat().st_mtime_ns for path in here.glob("kept/solve-*")}
    assert "different parameter" in invoke(line.replace("zeta=0:1", "delta=0:0.5")[:-7], 2).replace(
        "grid and ", ""
    )
    with LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
    ) as cluster:
        found = invoke(f"{line} --scheduler {cluster.scheduler_address}")
    assert all(found["converged"]) and len(found["values"]) == 7 > len(before)
    assert {path: path.stat().st_mtime_ns for path in before} == before


def test_a_stored_sweep_opens():
    sweep = od.load_sweep(DATA / "sweep-v4.nc")
    assert sweep.parameter == "delta[0]" and sweep.values.tolist() == [0.1, 0.3]
    assert_allclose(
        od.simulate(sweep.solutions[1].problem, sweep.solutions[1]).costs, sweep.costs[1]
    )


def test_a_front_of_groups_is_their_trade_off(here):
    small_game(groups=["ends", "middle", "ends"]).save("game.toml")
    with ThreadPoolExecutor(1) as thread:
        front = od.sweep_front(od.load_problem("game.toml"), 3, thread, groups=True)
    front.save("f.nc")
    front = od.load_front("f.nc")
    assert front.group_names == ("ends", "middle") and front.groups == ((0, 2), (1,))
    assert_allclose(front.group_theta, np.array([[1, 2], [2, 1]]) / 3)
    assert_allclose(front.group_costs, np.c_[front.costs[:, ::2].mean(axis=1), front.costs[:, 1]])
    assert front.plot().axes[0].get_xlabel() == "mean cost of ends"
    assert "mean J of middle" in invoke("export f.nc --out f.csv")
    table = pd.read_csv("f.csv")
    assert list(table) == list(front.to_dataframe()) and table["point"].tolist() == [1, 2]
    assert_allclose(table["group_cost_ends"], front.group_costs[:, 0])
    assert_allclose(invoke("verify f.nc --point 2 --effort local --json")["costs"], front.costs[1])
    again = invoke("solve game.toml --theta 1,1,1 --guess f.nc --point 2 --effort local --json")
    assert_allclose(again["costs"], front.costs[1], atol=1e-7)


def test_a_front_shows_where_the_optimum_changes_branch():
    # Whoever weighs more gets the well on her own side.
    problem = two_wells(x0=[-0.2, 0.2], delta=0.3, names=None, zeta=3, weights=None, actions=None)
    with ThreadPoolExecutor(1) as thread:
        front = od.sweep_front(problem, 7, thread)
    assert_array_equal(np.abs(np.diff(front.branch)), [0, 0, 1, 0, 0])
    assert (
        front.jumps.tolist() == [[2, 3]] and front.terminal[2].mean() * front.terminal[3].mean() < 0
    )


def test_the_arms_of_a_symmetric_fork_are_one_branch_each():
    sweep = swept(two_wells(), "zeta", [0, 0.5, 1, 1.5, 2, 2.5, 3])
    mean = sweep.terminal.mean(axis=(1, 2))
    lower, upper = sweep.branch[mean < -0.1], sweep.branch[mean > 0.1]
    assert len(lower) == len(upper) >= 4 and len({*lower}) == len({*upper}) == 1


def test_groups_go_by_their_names_and_the_bargaining_point_is_a_row():
    problem = small_game(groups=["ends", "middle", "ends"], delta=0.6, horizon=0.5)
    grid = pd.DataFrame({"middle": [1, 1], "ends": [2, 3]})
    with ThreadPoolExecutor(1) as thread:
        front = od.sweep_front(problem, grid, thread, groups="own", nash=True)
    assert_allclose(front.group_theta, [[2 / 3, 1 / 3], [3 / 4, 1 / 4]])
    rows = ["θ = [0.6667, 0.3333] (point 1)", "θ = [0.75, 0.25] (point 2)"]
    assert rows[front.bargaining_point] in repr(front)
