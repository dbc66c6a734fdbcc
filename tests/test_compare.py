"""Cross-validation of the two methods."""

import dataclasses

import numpy as np
import pytest
from games import REFERENCE, forged, reference_problem, reference_solution, small_game, solve

import ocp_dissim as od
from ocp_dissim.api.comparison import Comparison
from ocp_dissim.api.view import unwrap
from ocp_dissim.paths import Assessment, Piecewise, Result, Settings, Trajectory, integrate
from ocp_dissim.verification.conditions import Conditions

pytestmark = pytest.mark.usefixtures("brief")

# Evidence against the middle: everyone can go left, or right.
TWO_WELLS = small_game(x0=[0, 0, 0], zeta=4, information="-xbar^2", kernel=od.Constant())


def compared(direct, indirect):
    return Comparison(od.Solution(direct), od.Solution(indirect))


@pytest.mark.parametrize("name", REFERENCE)
def test_the_methods_agree_from_their_own_starts(name):
    found = od.cross_validate(reference_problem(name))
    assert found.agree and found.restarted is None
    assert found.cost_difference < 1e-7 and found.x_difference < 1e-5
    assert found.omega_difference < 1e-3 and found.costate_difference < 1e-4


def test_a_restart_is_reported(monkeypatch):
    # As if the game were too large for Newton's method. The map stays in the saddle in the middle.
    monkeypatch.setattr("ocp_dissim.indirect.extremal._Tuning.max_entries", 0)
    problem = TWO_WELLS.replace(theta=1, information="2 * xbar^4 - xbar^2", actions=od.Box(-3, 3))
    found = od.cross_validate(problem)
    assert found.agree and found.restarted == "indirect"
    assert found.starts["indirect"] == "the direct method's answer"
    assert "after the indirect one was started from the other's answer" in found.message


def test_two_equilibria_are_reported_as_two():
    problem = TWO_WELLS.replace(horizon=2)
    left, right = (solve(problem, guess=np.full(3, side)) for side in (-1, 1))
    assert Comparison(left, right).outcome == "two_solutions"
    assert not Comparison(left, right).agree


def test_it_says_no_to_answers_that_differ_or_did_not_converge():
    exact = reference_solution("bump-pareto")
    other = od.solve_pareto(exact.problem, [0.6, 0.1, 0.1, 0.2])
    assert Comparison(exact, other).outcome == "disagree"
    failed = forged(exact, status=od.Status.DIVERGED)
    assert Comparison(exact, failed).outcome == "unconfirmed"
    assert Comparison(failed, failed).outcome == "failed"


def test_the_limit_has_nothing_to_compare():
    with pytest.raises(od.ProblemError, match="nothing to compare"):
        od.cross_validate(small_game(), window=0)


def test_agreement_is_never_reported_on_the_dearer_optimum(monkeypatch):
    tilted = TWO_WELLS.replace(theta=1, horizon=2, information="-xbar^2 - 0.05 * xbar")
    with pytest.warns(od.ConvergenceWarning):
        dear, cheap = (solve(tilted, method="indirect", guess=np.full(3, s)) for s in (-1, 1))
    dear = forged(dear, status=od.Status.CONVERGED)
    answers = map(unwrap, [dear, cheap, dear, cheap])  # each method stays where it is started
    monkeypatch.setattr("ocp_dissim.api.comparison.run", lambda *_, **__: next(answers))
    found = od.cross_validate(tilted)
    assert found.restarted == "direct" and found.direct == cheap


@pytest.mark.parametrize(
    ("concept", "window", "x_apart", "cost_apart", "outcome"),
    [
        ("nash", None, 5e-4, 5e-5, "agree"),
        ("nash", None, 5e-4, 2e-4, "disagree"),
        ("nash", None, 2e-3, 0, "disagree"),
        ("nash", None, 9e-3, 0, "disagree"),
        ("nash", None, 2e-2, 0.5, "two_solutions"),
        ("pareto", None, 2e-2, 5e-4, "two_solutions"),
        ("pareto", None, 2e-2, 2e-3, "disagree"),
        ("pareto", 0.1, 2e-2, 0.5, "two_solutions"),
    ],
)
def test_the_thresholds_are_those_of_the_manual(concept, window, x_apart, cost_apart, outcome):
    game = unwrap(od.Problem([0, 100], 0, 2, theta=1, actions=od.Box(0, 100))).posed(concept)

    def result(shift, cost):
        """Made up, and apart only at the start."""
        x = Piecewise.polygon(np.array([0, 0.5, 2]), game.x0 + np.c_[[shift, 0, 0]][..., None])
        costates = Piecewise.held(np.zeros((len(game.concept.objectives), 2, 1)), 2)
        found = Assessment(Trajectory(game, x, x, np.full(2, cost)), costates, 0, 0)
        return Result.of(found, Settings(concept, window=window), [])

    found = compared(result(0, 3.0), result(100 * x_apart, 3 * (1 + cost_apart)))
    assert found.outcome == outcome and found.x_difference == pytest.approx(100 * x_apart)


def test_a_restart_confirms_a_nash_equilibrium_or_says_that_it_did_not(monkeypatch):
    good = unwrap(reference_solution("bump-nash"))
    bad = dataclasses.replace(good, status=od.Status.DIVERGED)
    answers = iter([good, bad, good, good, bad, bad])
    monkeypatch.setattr("ocp_dissim.api.comparison.run", lambda *_: next(answers))
    confirmed, unconfirmed = (od.cross_validate(reference_problem("bump-nash")) for _ in range(2))
    assert (confirmed.outcome, confirmed.restarted) == ("agree", "indirect")
    assert "indirect: diverged" in confirmed.notes[0] and "confirmed it" in confirmed.notes[1]
    assert unconfirmed.outcome == "unconfirmed" and "did not confirm" in unconfirmed.notes[1]


def test_an_answer_that_stops_short_of_tol_states_its_accuracy():
    exact = reference_solution("bump-nash")
    assert "trust" not in exact.message
    assert "only to about 1e-02" in forged(exact, epsilon=1e-4).message


def test_where_the_optimum_chatters_the_methods_are_compared_on_states_and_costs():
    game = unwrap(od.Problem([0, 1], 0, 1, weights=0.1 * np.eye(2), kernel=od.Constant()))

    def pulsed(phase, size=0.2):
        """Made up: the first agent's lies alternate from t = 0.3 to 0.6."""
        breaks = np.r_[0, np.linspace(0.3, 0.6, 31), 1]
        lies = np.r_[0, phase * size * (-1.0) ** np.arange(30), 0]
        said = game.x0 + np.c_[lies, 0 * lies][:, None, :, None]
        trajectory = integrate(game, Piecewise(breaks, said))
        costates = Piecewise.held(np.zeros((2, 2, 1)), 1)
        return Result.of(Assessment(trajectory, costates, 0, 0), Settings("nash"), [])

    found = compared(pulsed(1), pulsed(-1))
    assert found.agree and found.omega_difference == 0
    assert found.chattering == (pytest.approx((0.3, 0.6)),)
    assert not compared(pulsed(1), pulsed(-1, 0.25)).agree
    reason = Conditions(pulsed(1).trajectory).second_order(0).reason
    assert "chatters from t = 0.3 to 0.6 (agent 1)" in reason
