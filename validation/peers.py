"""The same games for nashopt (Nash) and rockit (Pareto), built as their manuals advise.

Both get piecewise-constant controls on RK4 steps. `start` and the result are (step, agent).
These games have one topic, the bump kernel, box actions and λ = 1 − x̄.

As a program it runs one peer on the game in a JSON file, and imports nothing of ours.
"""

import importlib
import json
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np


def _rates(problem: SimpleNamespace, x: Any, omega: Any, z: Any, exp: Any, least: Any) -> Any:
    """The kernel terms K(z), and the running costs; for JAX arrays or CasADi symbols."""
    radius, alpha, n = problem.radius, problem.alpha, len(problem.x0)
    pulls = exp(alpha / radius**2 + alpha / least(z**2 - radius**2, -1e-3)) * z
    xbar, said = (sum(values[k] for k in range(n)) / n for values in (x, omega))
    costs = (omega - x) ** 2 * (1 - problem.delta) / 2 + (said - x) ** 2 * problem.delta / 2
    return pulls, costs + (1 - xbar) * problem.zeta


def nashopt(problem: SimpleNamespace, start: np.ndarray) -> np.ndarray:
    import jax
    import jax.numpy as jnp
    from nashopt import GNEP

    steps, agents = start.shape
    h = problem.horizon / steps

    def rates(y: Any, omega: Any) -> Any:
        z = omega[None, :] - y[0][:, None]
        pulls, costs = _rates(problem, y[0], omega, z, jnp.exp, jnp.minimum)
        return jnp.stack([pulls.sum(axis=1), costs])

    def step(y: Any, omega: Any) -> Any:
        k1 = rates(y, omega)
        k2 = rates(y + h / 2 * k1, omega)
        k3 = rates(y + h / 2 * k2, omega)
        return y + h / 6 * (k1 + 2 * k2 + 2 * k3 + rates(y + h * k3, omega)), None

    def costs(controls: Any) -> Any:
        first = jnp.stack([problem.x0, jnp.zeros(agents)])
        return jax.lax.scan(step, first, controls.reshape(agents, steps).T)[0][1]

    game = GNEP(
        [steps] * agents,
        [jax.jit(lambda controls, i=i: costs(controls)[i]) for i in range(agents)],
        lb=np.full(start.size, problem.lower),
        ub=np.full(start.size, problem.upper),
    )
    return np.asarray(game.solve(start.T.ravel(), verbose=0).x).reshape(agents, steps).T


def rockit(problem: SimpleNamespace, start: np.ndarray) -> np.ndarray:
    import casadi as ca
    from rockit import MultipleShooting, Ocp

    steps, agents = start.shape
    ocp = Ocp(T=problem.horizon)
    x, omega = ocp.state(agents), ocp.control(agents)
    z = ca.repmat(omega.T, agents, 1) - ca.repmat(x, 1, agents)
    pulls, costs = _rates(problem, x, omega, z, ca.exp, ca.fmin)
    ocp.set_der(x, ca.sum2(pulls))
    ocp.add_objective(ocp.integral(ca.dot(problem.theta, costs)))
    ocp.subject_to(ocp.at_t0(x) == problem.x0)
    ocp.subject_to(problem.lower <= (omega <= problem.upper))
    ocp.set_initial(omega, start.T)
    ocp.set_initial(x, problem.states.T)
    ocp.method(MultipleShooting(N=steps, intg="rk"))
    ocp.solver(
        "ipopt", {"expand": True, "print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    )
    try:
        solution = ocp.solve()
    except RuntimeError:  # IPOPT gave up; its last iterate is still an answer to rate
        solution = ocp.non_converged_solution
    return solution.sample(omega, grid="control")[1][:-1]


def main(peer: str, path: str) -> None:
    given = json.loads(Path(path).read_text())
    problem = SimpleNamespace(
        **{k: np.array(v) if type(v) is list else v for k, v in given.items()}
    )
    with redirect_stdout(sys.stderr):
        importlib.import_module(peer)
        began = time.perf_counter()
        answer = {"nashopt": nashopt, "rockit": rockit}[peer](problem, problem.start)
    print(json.dumps({"seconds": time.perf_counter() - began, "answer": answer.tolist()}))


if __name__ == "__main__":
    main(*sys.argv[1:])
