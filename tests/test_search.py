"""The global search, its efforts, and what a result says of it."""

import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from games import DATA, ROOT, reference_solution, small_game, solve
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.cli import app
from ocp_dissim.direct.workspace import Workspace
from validation.search import HARD_LARGE, hard_game

# A conformer gains if the others first take her most of the way to one wall, and then turn back.
SPLIT, SPLIT_COST = od.load_problem(ROOT / "validation/hard_games/missed-split.toml"), -0.435708


def cost(solution):
    return solution.problem.theta @ solution.costs


@pytest.mark.filterwarnings("error")
def test_local_effort_stays_in_its_basin_and_verify_leaves_it(brief):
    local = solve(SPLIT, effort="local", guess=np.array([1, 1, -0.2]))
    assert local.status == "stationary" and not local.converged and np.isnan(local.epsilon)
    assert cost(local) > SPLIT_COST / 1.5
    report = od.verify(local, seed=1)
    assert report.verdict == "refuted" and report.gains[0] > 0.19


def test_the_search_follows_a_guess_too():
    problem = od.Problem([0, 0.1, 0.3], [-0.7, -0.4, 0.2], 5, theta=1, kernel=od.Bump(0.8))
    consensus = solve(problem, effort="local", guess=np.full(3, 0.1))
    solution = solve(problem, guess=consensus)
    assert solution.converged and cost(solution) < -0.3 < cost(consensus)


def test_the_other_optima_are_listed_best_first(brief):
    solution = solve(SPLIT)
    costs = [cost(each) for each in (solution, *solution.local_optima)]
    assert len(costs) > 2 and costs == sorted(costs)


def test_a_plan_that_is_unstable_in_open_loop_is_played_accurately(brief):
    solution = solve(od.load_problem(ROOT / "validation/hard_games/runaway.toml"))
    assert solution.converged and cost(solution) == pytest.approx(-0.026141, rel=1e-3)
    assert unwrap(solution).trajectory.instability > 8


def test_a_plan_that_only_feedback_could_play_is_named(brief):
    solution = solve(od.load_problem(ROOT / "validation/hard_games/narrow-escape.toml"), seed=5)
    assert solution.converged and "only feedback could play it" in solution.message
    assert "(" not in reference_solution("bump-pareto").message


def test_an_optimum_that_the_nlp_loses_is_not_passed_over(brief, monkeypatch):
    monkeypatch.setattr("ocp_dissim.direct.pareto.best_finalist", lambda *_: None)
    with pytest.warns(od.ConvergenceWarning, match="which the NLP did not hold"):
        solution = solve(od.Problem([0.62, 0.54], [-0.77, -0.68], 4.5, theta=[7, 3]))
    assert solution.status == "subproblem_failed"


@pytest.mark.parametrize("stage", ["search", "refine"])
def test_a_time_limit_keeps_the_best_plan_of_the_search(brief, monkeypatch, stage):
    record = Workspace.record

    def run_out(work, name, *figures):
        record(work, name, *figures)
        if name == stage:
            work.budget._clock.start -= 1000

    monkeypatch.setattr(Workspace, "record", run_out)
    problem = od.Problem([0.62, 0.54], [-0.77, -0.68], 4.5, theta=[7, 3])
    with pytest.warns(od.ConvergenceWarning, match="time limit"):
        stopped = solve(problem, time_limit=500)
    monkeypatch.setattr(Workspace, "record", record)
    assert cost(stopped) == pytest.approx(cost(solve(problem)), rel=1e-2)
    assert_allclose(od.simulate(problem, stopped).costs, stopped.costs, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.timeout(300)
@pytest.mark.parametrize("name", ["moving-evidence", "reordered"])
def test_a_large_team_reaches_its_best_known_cost(name):
    solution = solve(hard_game(name), seed=1)
    assert solution.converged and cost(solution) < 0.995 * HARD_LARGE[name]


def test_instability_matches_a_closed_form():
    # Midway between two voices at ±2, an error grows at the rate −2 K'(2) = 6 / e².
    hears = [[0, 1, 1], [0, 0, 0], [0, 0, 0]]
    problem = od.Problem(
        [0, -2, 2], 0, 5, weights=hears, kernel=od.Gaussian(1), actions=od.Box(-2, 2)
    )
    growth = 5 * 6 / np.e**2 / np.log(10)
    assert unwrap(od.simulate(problem)).instability == pytest.approx(growth, rel=1e-4)
    assert unwrap(od.simulate(small_game())).instability == 0


def test_averaged_responses_settle_where_whole_ones_cycle():
    solution = od.solve_nash(od.load_problem("three-voices"))
    assert solution.converged and od.verify(solution).epsilon < 5e-4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("theta", [None, 1])
@pytest.mark.parametrize("options", [{}, {"method": "indirect"}, {"window": 0.1}, {"window": 0}])
def test_local_effort_gives_the_stationary_profile_and_claims_no_more(theta, options):
    problem = small_game(theta=theta)
    local = solve(problem, effort="local", **options)
    assert local.status == "stationary" and not local.converged
    other = options or {"method": "indirect"}
    assert_allclose(local.costs, solve(problem, **other).costs, atol=1e-7)


@pytest.mark.parametrize("theta", [None, 1])
def test_thorough_effort_searches_ten_times_as_much(theta):
    normal, thorough = (solve(small_game(theta=theta), effort=e) for e in ("normal", "thorough"))
    assert thorough.search.starts > 8 * normal.search.starts > 0
    assert thorough.search.recurrences > 0.9 * thorough.search.starts
    assert f"search  settled: {thorough.search.starts} starts" in repr(thorough)


def test_an_unknown_effort_is_refused():
    for call in (od.solve_nash, od.verify, od.sweep_front):
        with pytest.raises(od.ProblemError, match=r"effort = 'high'.*thorough"):
            call(small_game(), effort="high")


@pytest.mark.filterwarnings("error::ocp_dissim.ConvergenceWarning")
def test_a_front_takes_the_effort_and_its_checkpoint_holds_to_it(tmp_path):
    with ThreadPoolExecutor(1) as thread:
        options = {"grid": 4, "executor": thread, "checkpoint": tmp_path / "done"}
        local = od.sweep_front(small_game(), effort="local", **options)
        assert set(local.status) == {"stationary"} and not local.converged.any()
        with pytest.raises(od.ProblemError, match="different effort"):
            od.sweep_front(small_game(), **options)
        normal = od.sweep_front(small_game(), 4, thread)
    starts = sorted(solution.search.starts for solution in normal.solutions)
    assert 0 < starts[0] < starts[-1] / 2  # a warm point gets a share
    assert_allclose(normal.costs, local.costs, atol=1e-6)


def test_the_commands_take_the_effort(tmp_path):
    def fields(*words):
        done = CliRunner().invoke(app, [*map(str, words), "--effort", "local", "--json"])
        assert done.exit_code == 0
        return json.loads(done.stdout)

    solved = fields("solve", "two-parties", "--theta", "1,2", "--out", tmp_path / "r.nc")
    assert (solved["status"], solved["converged"]) == ("stationary", False)
    assert solved["search"] == {"settled": None, "starts": 1, "optima": 1, "recurrences": 1}
    verified = fields("verify", tmp_path / "r.nc")
    assert solved["effort"] == verified["effort"] == "local"
    assert "no distant start" in verified["notes"][-1]


def test_files_keep_the_effort_and_the_tally():
    old, new = (od.load_solution(DATA / f"solution-v{version}.nc") for version in (1, 2))
    assert old.settings.effort == "normal" and old.search == (0, 0, 0)
    assert new.settings.effort == "thorough" and new.search == (300, 1, 300)
    assert old.search.settled is None and new.search.settled is None
    assert set(od.load_front(DATA / "front-v2.nc").status) == {"stationary"}
