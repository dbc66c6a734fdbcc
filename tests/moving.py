"""Three agents under a moving λ and a terminal cost, as a boundary-value problem for SciPy."""

from functools import cache

import numpy as np
from scipy.integrate import solve_bvp

import ocp_dissim as od

X0, DELTA, ZETA = np.array([[-0.4, 0.1, 0.5], [0.4, -0.3, 0.2], [0.6, 0.0, 0.3]])
RADIUS, HORIZON, NEWS = 1.2, 1.0, 0.37
TERMINAL = "(xbar - 0.5)^2 + xbar^4"
# As a formula, and as a function of x̄ and t that also knows whether the news is out.
LAMBDAS = {
    "drift": (
        "(xbar - 0.2 * t)^2 + sin(3 * t)",
        lambda m, t, _: (m - 0.2 * t) ** 2 + np.sin(3 * t),
    ),
    "news": (
        f"where(t < {NEWS}, xbar^2, 2 * (xbar + 0.3)^2)",
        lambda m, _, out: (1 + out) * (m + 0.3 * out) ** 2,
    ),
}


def moving_game(name="drift", **changes):
    problem = od.Problem(
        X0,
        DELTA,
        HORIZON,
        zeta=ZETA,
        kernel=od.Gaussian(RADIUS),
        information=LAMBDAS[name][0],
        terminal=TERMINAL,
    )
    return problem.replace(**{"actions": od.Box(-3, 3), **changes})


def terminal(mean):
    return (mean - 0.5) ** 2 + mean**4


def slope(function, at):
    return function(at + 1e-30j).imag / 1e-30


@cache
def exact(name, theta):
    """The costs and x(T). Row i of the costates is agent i's; under θ the rows are all alike."""
    weights = np.eye(3) if theta is None else np.tile(np.divide(theta, sum(theta)), (3, 1))
    own, heed, lam = np.diag(weights) * (1 - DELTA), weights @ ZETA / 3, LAMBDAS[name][1]
    myopic = np.linalg.inv(np.diag(own) + np.outer(weights @ DELTA / 9, np.ones(3)))

    def rates(t, y, out):
        x, phi = y[:, :3], y[:, 3:12].reshape(-1, 3, 3)
        omega = x
        for _ in range(40):
            z = omega[:, None] - x[:, :, None]  # (time, listener, speaker)
            a = np.exp(-(z**2) / (2 * RADIUS**2))
            pull = a * (1 - z**2 / RADIUS**2)
            sway = np.einsum("tij,tji->ti", phi, pull)
            omega = 0.4 * omega + 0.6 * (own * x + (DELTA * x) @ weights.T / 3 - sway) @ myopic.T
        said, mean = omega.mean(axis=1, keepdims=True), x.mean(axis=1)
        by_x = weights * (x - DELTA * said - (1 - DELTA) * omega)[:, None]
        by_x -= phi * pull.sum(axis=2)[:, None]
        by_x += heed[:, None] * slope(lambda m: lam(m, t, out), mean)[:, None, None]
        costs = (1 - DELTA) / 2 * (omega - x) ** 2 + DELTA / 2 * (said - x) ** 2
        costs += np.outer(lam(mean, t, out), ZETA)
        return np.c_[(a * z).sum(axis=2), -by_x.reshape(-1, 9), costs].T

    def both(s, y):
        """Before the news and after it, side by side."""
        rest = HORIZON - NEWS
        early, late = rates(NEWS * s, y[:15].T, 0), rates(NEWS + rest * s, y[15:].T, 1)
        return np.vstack([NEWS * early, rest * late])

    def ends(first, last):
        wanted = np.repeat(heed, 3) * slope(terminal, last[15:18].mean())
        return np.r_[first[:3] - X0, first[12:15], last[:15] - first[15:], last[18:27] - wanted]

    start = np.tile(np.r_[X0, np.zeros(12)], (40, 2)).T
    found = solve_bvp(both, ends, np.linspace(0, 1, 40), start, tol=1e-7, max_nodes=500)
    assert found.success
    y = found.y[15:, -1]
    return y[12:] + ZETA * terminal(y[:3].mean()), y[:3]
