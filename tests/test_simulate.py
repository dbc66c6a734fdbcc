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
    trajectory, t, mean = od.simulate(problem), times(problem), problem.x0.mean()
    assert_allclose(
        trajectory.x(t), mean + (problem.x0 - mean) * np.exp(-3 * t)[:, None, None], atol=1e-9
    )
    spread = (problem.x0[:, 0] - mean) ** 2 * (1 - np.exp(-6)) / 6
    assert_allclose(
        trajectory.costs, problem.delta / 2 * spread + problem.zeta * (1 - mean), atol=1e-10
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
    trajectory, rest = od.simulate(ALONE, omega, interpolation=interpolation), 2 - SWITCH
    assert_allclose(trajectory.x(2).ravel(), [1 - np.exp(-rest), 0], atol=1e-9)
    assert_allclose(trajectory.costs, [(1 - np.exp(-2 * rest)) / 4, 0], atol=1e-9)


def test_a_brief_pulse_is_not_stepped_over():
    pulse = ([0, 1, 1 + 1e-6, 2], [[0, 0], [1, 0], [0, 0], [0, 0]])
    assert od.simulate(ALONE, pulse, interpolation="step").costs[0] == pytest.approx(5e-7, rel=1e-4)


def test_a_callables_pulse_is_seen_down_to_the_stated_resolution():
    trajectory = od.simulate(ALONE, lambda t: [float(0 <= t - SWITCH < 6e-4), 0])
    assert trajectory.x(SWITCH + 6e-4)[0, 0, 0] == pytest.approx(1 - np.exp(-6e-4), rel=1e-6)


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
    trajectory = od.simulate(ALONE.replace(weights=1e5 * np.eye(2)), [1, 0])
    assert_allclose(trajectory.x(1e-5)[0, 0], 1 - np.exp(-1), rtol=1e-7)
    assert trajectory.costs[0] == pytest.approx(1 / 4e5, rel=1e-7)
    assert unwrap(trajectory).x.pieces < 2000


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


@pytest.mark.parametrize(
    "rounded",
    [
        np.float32,
        lambda value: np.round(value, 6),
        lambda value: np.float32(value) / 0.7 * np.float64(0.7),
    ],
)
def test_a_callable_may_round_its_values(rounded):
    game = small_game(horizon=3)

    def jumping(t):
        return np.full(3, 0.3 * np.cos(t)) * (1 if t < 1 else -1)

    found = od.simulate(game, lambda t: rounded(jumping(t))).costs
    assert_allclose(found, od.simulate(game, jumping).costs, atol=1e-5)
    found = od.simulate(game, lambda t, x: rounded(np.tanh(2 * x))).costs
    assert_allclose(found, od.simulate(game, lambda t, x: np.tanh(2 * x)).costs, atol=1e-5)


def test_a_quick_wave_is_not_taken_for_noise():
    game = od.Problem([0, 0], 0, 1, kernel=od.Constant())
    t = np.linspace(0, 1, 999)
    trajectory = od.simulate(game, lambda t: np.full(2, np.sin(200 * t)))
    assert_allclose(trajectory.omega(t)[:, 0, 0], np.sin(200 * t), atol=1e-8)


def test_times_may_be_float32_or_none_at_all():
    solution = od.solve_nash(small_game(horizon=0.1), effort="local")
    end = np.float32(0.1)  # a little later than T
    for path in (solution.x, solution.omega, solution.costates, solution.feedback):
        assert_allclose(path(end), path(0.1))
        assert path([]).shape == (0, *path(0).shape[1:])
    with pytest.raises(od.ProblemError, match="give times in"):
        solution.x(0.1001)


def test_a_rule_that_is_held_in_open_loop_is_pointed_out():
    game = small_game(horizon=0.2)
    with pytest.warns(UserWarning, match="do not react to a deviation"):
        od.best_response(game, lambda t, x: x, 0, effort="local")
    assert "do not react" in " ".join(od.verify(lambda t, x: x, game, effort="local").notes)
