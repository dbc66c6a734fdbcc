"""Re-simulation against closed forms."""

import numpy as np
import pytest
from games import small_game, times
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import ocp_dissim as od
from ocp_dissim.api.view import unwrap

# Each agent hears only herself, so x_i' = ω_i − x_i.
ALONE = od.Problem([0.0, 0.0], 0.0, 2.0, kernel=od.Constant(), weights=np.eye(2))
SWITCH = 0.7311


def test_truthful_agents_meet_at_their_mean():
    problem = small_game(kernel=od.Constant(), zeta=[0, 0, 2], information="1 - xbar")
    played, t, mean = od.simulate(problem), times(problem), problem.x0.mean()
    assert_allclose(
        played.x(t), mean + (problem.x0 - mean) * np.exp(-3 * t)[:, None, None], atol=1e-9
    )
    spread = (problem.x0[:, 0] - mean) ** 2 * (1 - np.exp(-6)) / 6
    assert_allclose(
        played.costs, problem.delta / 2 * spread + problem.zeta * (1 - mean), atol=1e-10
    )


@pytest.mark.parametrize(
    ("omega", "interpolation"),
    [
        (lambda t: [float(t >= SWITCH), 0], "linear"),
        (([0, SWITCH, SWITCH, 2], [[0, 0], [0, 0], [1, 0], [1, 0]]), "linear"),
        (([0, SWITCH, 2], [[0, 0], [1, 0], [1, 0]]), "step"),
    ],
)
def test_a_jump_is_respected(omega, interpolation):
    played, rest = od.simulate(ALONE, omega, interpolation=interpolation), 2 - SWITCH
    assert_allclose(played.x(2).ravel(), [1 - np.exp(-rest), 0], atol=1e-9)
    assert_allclose(played.costs, [(1 - np.exp(-2 * rest)) / 4, 0], atol=1e-9)


def test_a_brief_pulse_is_not_stepped_over():
    pulse = ([0, 1, 1 + 1e-6, 2], [[0, 0], [1, 0], [0, 0], [0, 0]])
    assert od.simulate(ALONE, pulse, interpolation="step").costs[0] == pytest.approx(5e-7, rel=1e-4)


def test_a_callables_pulse_is_seen_down_to_the_stated_resolution():
    played = od.simulate(ALONE, lambda t: [float(0 <= t - SWITCH < 6e-4), 0])
    assert played.x(SWITCH + 6e-4)[0, 0, 0] == pytest.approx(1 - np.exp(-6e-4), rel=1e-6)


@pytest.mark.parametrize(
    "kernel", [od.Bump(0.02, 1.6e-4), od.Gaussian(0.004), "exp(-1e5 * (sqrt(r2) - 0.3)^2)"]
)
@pytest.mark.parametrize("sweeper", ["voice", "listener"])
def test_a_short_contact_is_not_stepped_over(kernel, sweeper):
    # The second voice sweeps past the first agent, or the third draws her past it.
    weights = np.outer([1, 0, 0], [0, 5, 0.5 * (sweeper == "listener")])
    kernels = [[od.Constant(), kernel, od.Constant()]] * 3
    game = od.Problem([0.213, 0, 0], 0, 2, kernel=kernels, weights=weights)
    ends = np.array([[0, -1, 0], [0, 1, 0]] if sweeper == "voice" else [[0, 0.05, -1]] * 2)

    def velocity(t, x):
        z = ends[0] + t / 2 * (ends[1] - ends[0]) - x
        return 5 * game.kernel[0][1].strength(z[None, 1:2]) * z[1] + weights[0, 2] * z[2]

    t = np.linspace(0, 2, 400)
    tiny_steps = solve_ivp(
        velocity, (0, 2), [0.213], t_eval=t, max_step=2e-3, rtol=1e-9, atol=1e-12
    )
    assert_allclose(od.simulate(game, ([0, 2], ends)).x(t)[:, 0, 0], tiny_steps.y[0], atol=2e-6)


def test_stiff_dynamics_take_few_steps():
    played = od.simulate(ALONE.replace(weights=1e5 * np.eye(2)), [1, 0])
    assert_allclose(played.x(1e-5)[0, 0], 1 - np.exp(-1), rtol=1e-7)
    assert played.costs[0] == pytest.approx(1 / 4e5, rel=1e-7)
    assert unwrap(played).x.pieces < 2000


def test_row_i_listens_to_column_j():
    problem = ALONE.replace(weights=[[0, 1], [0, 0]])
    assert_allclose(od.simulate(problem, [0.5, 1.0]).x(2).ravel(), [1 - np.exp(-2), 0], atol=1e-9)


@pytest.mark.parametrize(
    ("omega", "words"),
    [
        (([0, 1], np.zeros((2, 2))), "must cover"),
        (([0, 1.5, 1, 2], np.zeros((4, 2))), "sort the times"),
        (lambda t: [np.nan, 0], "omega holds nan"),
        (np.zeros((5, 3)), "2 agents"),
        ((np.zeros((2, 2)), [0, 2]), "values before its times"),
        (lambda t, x, more: x, "function of t alone"),
    ],
)
def test_a_bad_profile_is_refused(omega, words):
    with pytest.raises(od.ProblemError, match=words):
        od.simulate(ALONE, omega)


def test_a_time_outside_the_horizon_is_refused():
    with pytest.raises(od.ProblemError, match=r"t = 3; give times in \[0, 2\]"):
        od.simulate(ALONE).x([1, 3])
