"""Equilibria between coalitions, and what files and summaries say of them and of own terms."""

import json
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np
import pytest
import xarray
from games import DATA, REFERENCE, invoke, reference_problem, small_game, times
from numpy.testing import assert_allclose, assert_array_equal

import ocp_dissim as od

pytestmark = pytest.mark.usefixtures("brief")

TERMS = json.loads((DATA / "reference-terms.json").read_text())
METHODS = ["direct", "indirect"]
PAIRS = [[0, 1], [2, 3]]
WEIGHTS = np.array([[1 / 3, 2 / 3, 0, 0], [0, 0, 3 / 7, 4 / 7]])  # θ = (1, 2, 3, 4) within PAIRS
PAIR_COSTS = WEIGHTS @ TERMS["coalitions"]["costs"]
LABELS = {"names": ["Ann", "Bo", "Cy", "Di"], "groups": ["left", "left", "right", "right"]}


def game(name="coalitions"):
    given = TERMS[name]["game"] | {"kernel": od.Gaussian(0.7), "actions": od.Box(-2, 2)}
    given.pop("coalitions", None)
    return od.Problem(**given, **LABELS)


@cache
def solved(name="coalitions", method="direct"):
    return od.solve_nash(game(name), coalitions=TERMS[name]["game"]["coalitions"], method=method)


def assert_costs(found, name="coalitions"):
    assert_allclose(found, TERMS[name]["costs"], atol=1e-7, rtol=0)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    game().save("game.toml")
    game("own-terms-nash").save("own.toml")
    solved().save("pairs.nc")
    return tmp_path


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["coalitions", "local-team", "own-terms-team"])
def test_both_methods_match_independent_solutions(name, method):
    solution = solved(name, method)
    assert solution.converged
    assert_costs(solution.costs, name)
    assert_allclose(solution.x(1.5)[0], TERMS[name]["terminal"], atol=1e-5)
    assert_allclose(solution.omega(0)[0], TERMS[name]["omega0"], atol=1e-4)


def test_coalitions_of_one_are_nash_and_one_of_all_is_pareto():
    problem = reference_problem("bump-nash")
    alone = od.solve_nash(problem, coalitions=[[k] for k in range(problem.n_agents)])
    assert_allclose(alone.costs, REFERENCE["bump-nash"]["costs"], atol=1e-7)
    assert alone.settings.coalitions is None and alone.coalition_costs is None
    problem = reference_problem("bump-pareto")
    together = od.solve_nash(problem, coalitions=[range(problem.n_agents)])
    assert_allclose(together.costs, REFERENCE["bump-pareto"]["costs"], atol=1e-7)


@pytest.mark.parametrize("spelling", [True, [["Di", "Cy"], ["Bo", 0]], np.array(PAIRS)])
def test_groups_names_and_indices_mean_the_same(spelling):
    solution = od.solve_nash(game(), coalitions=spelling, effort="local")
    assert solution.settings.coalitions == ((0, 1), (2, 3))
    assert_allclose(solution.coalition_costs, PAIR_COSTS, atol=1e-7)


def test_the_limit_of_short_windows_matches_its_closed_form():
    """Agents 0 and 2 count equally, as there is no θ, and agent 1 plays alone."""
    problem = small_game()
    x, delta, together = (
        problem.x0[:, 0],
        problem.delta,
        np.array([[1, 0, 1], [0, 1, 0], [1, 0, 1]]),
    )
    # (1 − δ_i)(ω_i − x_i) + Σ_k δ_k (ω̄ − x_k) / N = 0, over the k of her coalition.
    matrix = np.diag(1 - delta) + np.outer(together @ delta, np.ones(3)) / 9
    exact = np.linalg.solve(matrix, (1 - delta) * x + together @ (delta * x) / 3)
    solution = od.solve_nash(problem, coalitions=[[0, 2]], window=0)
    assert solution.settings.coalitions == ((0, 2), (1,))
    assert_allclose(solution.omega(0)[0, :, 0], exact, atol=1e-8)
    report = od.verify(solution)
    assert report.verdict == "global" and report.epsilon_bound < 1e-5


def test_one_window_of_the_whole_horizon_opens_as_the_reference_does():
    solution = od.solve_nash(game(), coalitions=PAIRS, window=1.5)
    assert_allclose(solution.omega(0)[0], TERMS["coalitions"]["omega0"], atol=1e-4)
    assert od.verify(solution).verdict != "refuted"


def test_a_result_remembers_its_coalitions_also_with_the_agents_in_another_order():
    assert od.verify(solved()).verdict == "local"
    shuffled = game().replace(x0={"Cy": 0.2, "Ann": -0.35, "Di": 0.45, "Bo": 0}, names=None)
    report = od.verify(solved(), shuffled)
    assert report.verdict == "local"
    assert_allclose(report.coalition_costs, PAIR_COSTS[::-1], atol=1e-7)
    assert od.verify(solved(), coalitions=False).verdict == "refuted"


def test_a_nash_profile_is_refuted_by_a_joint_deviation_that_can_be_replayed():
    nash = od.solve_nash(game())
    report = od.verify(nash, coalitions=PAIRS)
    assert report.verdict == "refuted"
    for members, weights, deviation in zip(PAIRS, WEIGHTS, report.deviations, strict=True):
        assert deviation.agents == tuple(members) and deviation.agent is None
        saved = weights @ (nash.costs - od.simulate(game(), deviation).costs)
        assert saved == pytest.approx(deviation.gain, abs=1e-9)
    best = od.best_response(game(), nash, ["Ann", "Bo"])
    assert best.gain == pytest.approx(report.gains[0], rel=1e-3)


def test_gains_and_sensitivities_match_differences_of_new_solves():
    def moved(**changes):
        problem = game().replace(**changes)
        return od.solve_nash(problem, coalitions=PAIRS, method="indirect", effort="local", tol=1e-9)

    step, solution = 1e-3 * np.eye(4)[0], solved()
    ahead, behind = (moved(delta=game().delta + sign * step) for sign in (1, -1))
    found = od.sensitivity(solution, "delta[0]").coalition_costs
    assert_allclose(found, WEIGHTS @ (ahead.costs - behind.costs) / 2e-3, atol=1e-6)
    ahead, behind = (moved(x0=game().x0[:, 0] + sign * step) for sign in (1, -1))
    slopes = (ahead.omega(0) - behind.omega(0))[0] / 2e-3
    assert_allclose(solution.feedback(0)[0, :, :, 0, 0], slopes, atol=1e-4)
    with pytest.raises(od.ProblemError, match="between coalitions; sweep it"):
        od.sensitivity(solution, "theta")


def test_a_controller_a_comparison_and_the_list_of_equilibria_take_coalitions():
    controller = od.Controller(game(), 0.1, coalitions=True)
    for _ in range(2):  # a direct solve, and then Newton's method
        assert_allclose(controller.step(game().x0), TERMS["coalitions"]["omega0"], atol=1e-4)
    assert controller.solution.settings.coalitions == ((0, 1), (2, 3))
    comparison = od.cross_validate(game(), coalitions=PAIRS)
    assert comparison.agree
    assert_costs(comparison.indirect.costs)
    assert_costs(od.equilibria(game(), coalitions=PAIRS)[0].costs)


@pytest.mark.parametrize("name", ["coalitions", "own-terms-team"])
def test_saving_and_loading_changes_nothing(name, tmp_path):
    solution, t = solved(name), times(game())
    solution.save(tmp_path / "a.nc")
    loaded = od.load_solution(tmp_path / "a.nc")
    assert (loaded.problem, loaded.settings) == (game(name), solution.settings)
    assert repr(loaded) == repr(solution)
    assert_array_equal(loaded.costates(t), solution.costates(t))


def test_other_programs_see_the_coalitions(folder):
    with xarray.open_dataset("pairs.nc") as data:
        assert data.attrs["format_version"] == 5
        assert data.coalition.values.tolist() == LABELS["groups"]
        assert_allclose(data.coalition_weights, WEIGHTS.sum(axis=0))
        assert_allclose(data.coalition_costs.sel(player="right"), PAIR_COSTS[1], atol=1e-7)


def test_format_version_5_opens_with_its_coalitions_and_own_terms():
    stored = od.load_solution(DATA / "solution-v5.nc")
    assert stored.problem == game("own-terms-team")
    assert stored.settings.coalitions == ((0, 1, 2, 3),)
    assert_costs(od.simulate(stored.problem, stored).costs, "own-terms-team")


def test_a_sweep_keeps_its_coalitions_in_files_and_checkpoints(tmp_path):
    def swept(coalitions):
        with ThreadPoolExecutor(1) as executor:
            options = {"executor": executor, "checkpoint": tmp_path / "points"}
            return od.sweep(game(), "horizon", [1.4, 1.5], coalitions=coalitions, **options)

    swept(PAIRS).save(tmp_path / "a.nc")
    loaded = od.load_sweep(tmp_path / "a.nc")
    assert_allclose(loaded.coalition_costs[1], PAIR_COSTS, atol=1e-7)
    assert_allclose(loaded.to_dataframe()["coalition_cost_left"][1], PAIR_COSTS[0], atol=1e-7)
    assert [each.seconds for each in swept(True).solutions] == [
        each.seconds for each in loaded.solutions
    ]
    with pytest.raises(od.ProblemError, match="different coalitions"):
        swept([[0, 2]])


def test_studies_keep_own_terms_in_files_and_checkpoints(tmp_path):
    problem = game("own-terms-nash")
    with ThreadPoolExecutor(1) as executor:

        def front(problem):
            options = {"executor": executor, "checkpoint": tmp_path / "points"}
            return od.sweep_front(problem, [[1, 2, 3, 4]], nash=True, **options)

        front(problem).save(tmp_path / "front.nc")
        with pytest.raises(od.ProblemError, match="different problem"):
            front(problem.replace(drift="0"))
        sweep = od.sweep(problem, "effort", [0.05, 0.06], executor=executor)
    sweep.save(tmp_path / "sweep.nc")
    front, sweep = od.load_front(tmp_path / "front.nc"), od.load_sweep(tmp_path / "sweep.nc")
    assert front.problem == sweep.problem == problem
    assert_costs(front.costs[0], "own-terms-team")
    assert_costs(front.nash.costs, "own-terms-nash")
    assert_costs(sweep.costs[0], "own-terms-nash")
    assert sweep.solutions[1].problem.parameters["effort"] == 0.06
    assert "drift = stubborn * (x0 - x)" in repr(sweep) and "effort = " not in repr(sweep)


def test_the_command_line_solves_and_verifies(folder):
    found = invoke("solve game.toml --coalitions 1,2:Cy,Di --out a.csv --json")
    assert (found["coalitions"], found["coalition_names"]) == (PAIRS, ["left", "right"])
    assert_allclose(found["coalition_costs"], PAIR_COSTS, atol=1e-7)
    invoke("verify a.csv --problem game.toml --coalitions own --out report.md")
    assert "| left | Ann (0.333333333), Bo (0.666666667) |" in (folder / "report.md").read_text(
        "utf-8"
    )
    invoke("verify pairs.nc --coalitions Ann,Di:Bo,Cy --out report.json", status=1)
    record = json.loads((folder / "report.json").read_text("utf-8"))
    assert record["coalition_names"] == ["Ann + Di", "Bo + Cy"]
    assert record["deviation"]["agents"] in record["coalitions"]


def test_a_plan_keeps_its_coalitions_when_it_is_solved_again_or_played(folder):
    again = invoke("sensitivity pairs.nc --set horizon=1.5 --json")
    assert again["coalitions"] == PAIRS
    assert_allclose(again["costs"], od.sensitivity(solved(), "delta").costs, atol=1e-6)
    played = invoke("simulate pairs.nc --dt 1.5 --json")
    assert_allclose(played["closed"]["coalition_costs"], PAIR_COSTS, atol=1e-7)
    held = od.simulate(game(), np.array(TERMS["coalitions"]["omega0"]))
    assert_allclose(played["receding"]["terminal"], held.x(1.5)[0], atol=1e-4)


def test_the_command_line_states_own_terms_and_a_disturbance_moves_no_prejudice(folder):
    found = invoke("solve own.toml --out own.nc --json")
    assert_costs(found["costs"], "own-terms-nash")
    given = TERMS["own-terms-nash"]["game"]
    names = ("parameters", "drift", "running_cost", "terminal_cost")
    assert found["own_terms"] == {name: given[name] for name in names}
    problem = game("own-terms-nash")
    fixed = problem.replace(
        x0=[-0.2, 0, 0.2, 0.3],
        parameters={**problem.parameters, "prejudice": given["x0"]},
        drift="stubborn * (prejudice - x)",
    )
    played = invoke("simulate own.nc --x0=-0.2,0,0.2,0.3 --loop open --json")
    assert_allclose(played["open"]["costs"], od.simulate(fixed, "own.nc").costs, atol=1e-9)


def test_figures_name_the_coalitions_and_own_terms():
    figure = solved().plot(panels=["costates"])
    assert f"θ·J = {PAIR_COSTS[0]:.4g} for left" in " ".join(figure.get_suptitle().split())
    assert "Cy (right)" in [text.get_text() for text in figure.legends[0].get_texts()]
    assert "average = local" in solved("local-team").plot().get_suptitle()


@pytest.mark.parametrize(
    ("coalitions", "words"),
    [
        ([0, 1], r"coalitions = \[0, 1\]; give a list of agents for each"),
        ("1,2", "give a list of agents for each"),
        ([[0, 1], [1, 2]], "coalitions lists agent 2 twice"),
        ([[0, 3]], "a member of coalitions = 3; give an index from 0 to 2"),
        ([[0, -1]], "coalitions = -1"),
        ([[0, 1.5]], "coalitions = 1.5"),
        ([[0, "Zoe"]], "coalitions = 'Zoe' is no agent"),
        ([[0, 1], []], "no member"),
        (True, "no agents.groups; add those, or list the coalitions"),
    ],
)
def test_bad_coalitions_are_refused(coalitions, words):
    with pytest.raises(od.ProblemError, match=words):
        od.solve_nash(small_game(), coalitions=coalitions)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve game.toml --coalitions 1,,2", "has an empty place"),
        ("solve game.toml --coalitions 0,1", "a number from 1 to 4"),
        ("compare game.toml --coalitions own --concept pareto", "no part in a Pareto optimum"),
        ("sweep game.toml --coalitions 1,2:2,3 --vary horizon=1,2", "agent Bo twice"),
    ],
)
def test_bad_coalitions_are_refused_at_the_command_line(folder, line, words):
    assert words in invoke(line, status=2)


def test_the_bundled_election_has_an_equilibrium_between_its_parties():
    solution = od.solve_nash(od.load_problem("election-coalitions"), coalitions=True)
    assert solution.converged and od.verify(solution, effort="local").verdict == "local"
