"""Write YAPSS's optimum of the reference game bump-pareto, on each of its kinds of node.

The tests verify these files. This needs YAPSS, and nothing of this package:

    python validation/pseudospectral.py tests/data
"""

import sys
from pathlib import Path

import numpy as np
import yapss
from yapss.math import exp

X0, HORIZON, RADIUS, ALPHA = [-0.3, -0.1, 0.15, 0.35], 1.5, 1.5, 0.1
DELTA, ZETA, THETA = [0.5, 0, -0.4, 0.3], [0, 0.02, 0.04, 0.06], [0.3, 0.2, 0.2, 0.3]
SEGMENTS = {"lg": (8, 8, 8), "lgr": (8, 8, 8), "lgl": (12,)}  # their numbers of nodes


def continuous(arg):
    phase = arg.phase[0]
    x, omega = list(phase.state), list(phase.control)
    phase.dynamics[:] = [
        sum(
            (w - own) * exp(ALPHA / RADIUS**2 + ALPHA / ((w - own) ** 2 - RADIUS**2)) for w in omega
        )
        for own in x
    ]
    phase.integrand[0] = sum(
        theta * ((1 - delta) / 2 * (w - own) ** 2 + delta / 2 * (sum(omega) / 4 - own) ** 2)
        + theta * zeta * (1 - sum(x) / 4)
        for theta, delta, zeta, w, own in zip(THETA, DELTA, ZETA, omega, x, strict=True)
    )


def objective(arg):
    arg.objective = arg.phase[0].integral[0]


def main() -> None:
    for method, nodes in SEGMENTS.items():
        problem = yapss.Problem(name="opinions", nx=[4], nu=[4], nq=[1])
        problem.functions.objective, problem.functions.continuous = objective, continuous
        bounds, guess, mesh = problem.bounds.phase[0], problem.guess.phase[0], problem.mesh.phase[0]
        bounds.initial_time.lower = bounds.initial_time.upper = 0.0
        bounds.final_time.lower = bounds.final_time.upper = HORIZON
        bounds.initial_state.lower[:] = bounds.initial_state.upper[:] = X0
        for each in (bounds.state, bounds.control):  # they keep the iterates inside the rim
            each.lower[:], each.upper[:] = -0.5, 0.9
        guess.time = [0.0, HORIZON]
        guess.state = guess.control = np.c_[X0, X0]
        mesh.collocation_points, mesh.fraction = nodes, (1 / len(nodes),) * len(nodes)
        problem.spectral_method, problem.derivatives.method = method, "auto"
        problem.ipopt_options.print_level, problem.ipopt_options.tol = 0, 1e-10
        solution = problem.solve()
        phase = solution.phase[0]
        print(method, solution.objective)
        table, path = (
            np.c_[phase.time_c, phase.control.T],
            Path(sys.argv[1]) / f"yapss-{method}.csv",
        )
        np.savetxt(path, table, delimiter=",", header="time,u1,u2,u3,u4", comments="")


if __name__ == "__main__":
    main()
