"""Constraints: against rockit and a response that is computed apart, on random games, and in a
controller on a noisy plant. `peer` needs the extra `bench`.
"""

import time
import warnings
from collections.abc import Callable
from typing import Any
from unittest.mock import patch

import casadi as ca
import numpy as np

import ocp_dissim as od
from ocp_dissim.base.native import loops

from . import common

RADIUS, GOAL = 0.7, 0.6
# A ceiling on agent 2, a bound on each lie and a rate limit. All three are active.
GAME = od.Problem(
    [-0.35, 0.0, 0.2, 0.45],
    [0.4, -0.3, 0.1, 0.5],
    1.5,
    zeta=0.2,
    kernel=od.Gaussian(RADIUS),
    actions=od.Box(-2, 2),
    information="(xbar - goal)^2",
    parameters={"top": [1, 0.3, 1, 1], "lie": 0.2, "goal": GOAL},
    constraints=["x <= top", "abs(omega - x) <= lie"],
    rate_limit=0.6,
)
SEEDS = range(5100, 5130)  # none of these guided the design


def rates(problem: od.Problem, x: Any, omega: Any) -> tuple[Any, Any]:
    """x' and the running costs of a game like `GAME`, written anew from the paper's formulas."""
    n = problem.n_agents
    z = ca.repmat(omega.T, n, 1) - ca.repmat(x, 1, n)
    costs = (1 - problem.delta) / 2 * (omega - x) ** 2
    costs += problem.delta / 2 * (ca.sum1(omega) / n - x) ** 2
    costs += problem.zeta * (ca.sum1(x) / n - GOAL) ** 2
    return ca.sum2(ca.exp(-(z**2) / (2 * RADIUS**2)) * z), costs


def best_polygon(solution: od.Solution, agent: int, steps: int = 150) -> float:
    """Her least cost over polygons that keep her constraints at the vertices, by RK4 and IPOPT."""
    problem = solution.problem
    n, h, lie = problem.n_agents, problem.horizon / steps, problem.parameters["lie"]
    y, said = ca.SX.sym("y", n + 1), ca.SX.sym("said", n, 3)

    def slope(y: Any, stage: int) -> Any:
        velocity, costs = rates(problem, y[:n], said[:, stage])
        return ca.vertcat(velocity, costs[agent])

    k1 = slope(y, 0)
    k2 = slope(y + h / 2 * k1, 1)
    k3 = slope(y + h / 2 * k2, 1)
    after = y + h / 6 * (k1 + 2 * k2 + 2 * k3 + slope(y + h * k3, 2))
    opti = ca.Opti()
    own, path = opti.variable(1, steps + 1), opti.variable(n + 1, steps + 1)
    times = h * (np.arange(steps)[:, None] + [0, 0.5, 1]).ravel()
    everyone = ca.MX(solution.omega(times)[:, :, 0].T)
    everyone[agent, :] = ca.vec(ca.vertcat(own[:-1], (own[:-1] + own[1:]) / 2, own[1:])).T
    opti.subject_to(path[:, 0] == np.append(problem.x0, 0))
    opti.subject_to(
        path[:, 1:] == ca.Function("step", [y, said], [after]).map(steps)(path[:, :-1], everyone)
    )
    opti.subject_to(path[agent, :] <= problem.parameters["top"][agent])
    opti.subject_to(opti.bounded(-lie, own - path[agent, :], lie))
    opti.subject_to(opti.bounded(-problem.rate_limit, ca.diff(own) / h, problem.rate_limit))
    opti.minimize(path[n, -1])
    opti.solver(
        "ipopt",
        {"print_time": False},
        {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0},
    )
    return float(opti.solve().value(path[n, -1]))


def by_rockit(problem: od.Problem, steps: int) -> float:
    """The team's θ·J. ω is a state there, and its rate the control."""
    from rockit import MultipleShooting, Ocp

    ocp, n, lie = Ocp(T=problem.horizon), problem.n_agents, problem.parameters["lie"]
    x, omega = ocp.state(n), ocp.control(n, order=1)
    velocity, costs = rates(problem, x, omega)
    ocp.set_der(x, velocity)
    ocp.add_objective(ocp.integral(ca.dot(problem.theta, costs)))
    ocp.subject_to(ocp.at_t0(x) == problem.x0)
    ocp.subject_to(x <= problem.parameters["top"])
    ocp.subject_to(-lie <= (omega - x <= lie))
    ocp.subject_to(-problem.rate_limit <= (ocp.der(omega) <= problem.rate_limit))
    ocp.method(MultipleShooting(N=steps, intg="rk"))
    options = {"print_level": 0, "sb": "yes", "tol": 1e-11, "bound_relax_factor": 0}
    ocp.solver("ipopt", {"expand": True, "print_time": False, "ipopt": options})
    return float(ocp.solve().value(ocp.objective))


def peer(_: Any) -> dict[str, bool]:
    team = GAME.replace(theta=[1, 2, 3, 4])
    ours = team.theta @ od.solve_pareto(team).costs
    theirs = [by_rockit(team, steps) for steps in (100, 200, 400)]
    print(f"θ·J: ours {ours:.9f}; rockit's on 100, 200 and 400 steps {np.round(theirs, 9)}")
    nash = od.solve_nash(GAME)
    gains = [cost - best_polygon(nash, agent, 400) for agent, cost in enumerate(nash.costs)]
    apart, gain = abs(theirs[-1] / ours - 1), max(gains) / nash.costs.max()
    return {
        f"the team's θ·J is within {apart:.1e} of rockit's": apart < 1e-5,
        f"Nash is {nash.status}, and a response gains {gain:.1e}": nash.converged and gain < 1e-5,
    }


def random_game(seed: int) -> tuple[od.Problem, dict[str, Any]]:
    """One or two constraints, drawn without a look at the solution. Some leave no way at all."""
    rng = np.random.default_rng([seed, 2])
    agents, topics = int(rng.integers(2, 6)), 1 + int(rng.random() < 0.25)
    x0 = rng.uniform(-0.6, 0.6, (agents, topics))
    kinds = (
        {"constraints": "x <= top"},
        {"constraints": f"abs(omega - x) <= {rng.uniform(0.03, 0.2):.3f}"},
        {"constraints": f"(omega - x)^2 <= {rng.uniform(0.003, 0.04):.4f}"},
        {"constraints": f"xbar <= {x0.mean(axis=0).max() + 0.05:.3f} + 0.05 * t"},
        {"terminal_constraints": "x >= top - 0.4"},
        {"terminal_constraints": f"xbar == {rng.uniform(-0.2, 0.2):.3f}"},
        {"rate_limit": rng.uniform(0.05, 0.4)},
    )
    chosen: dict[str, Any] = {"constraints": [], "terminal_constraints": []}
    for k in rng.choice(len(kinds), rng.integers(1, 3), replace=False):
        ((key, value),) = kinds[k].items()
        chosen[key] = value if key == "rate_limit" else [*chosen[key], value]
    kernels = od.Bump(rng.uniform(0.7, 1.5)), od.Gaussian(rng.uniform(0.25, 0.7))
    problem = od.Problem(
        x0,
        rng.uniform(-0.5, 0.7, agents),
        rng.uniform(1, 3),
        zeta=rng.uniform(0, 0.6, agents),
        theta=rng.uniform(0.2, 1, agents) if seed % 3 else None,
        kernel=kernels[rng.integers(2)],
        information="(xbar1 - 0.6)^2",
        parameters={"top": x0.max(axis=1) + rng.uniform(0.05, 0.5, agents)},
        **chosen,
    )
    return problem, {"coalitions": [[0, 1]]} if seed % 3 == 2 and agents > 2 else {}


def excess(solution: od.Solution) -> float:
    """The largest excess on 20,001 even times, with Python reading the constraints' texts."""
    problem = solution.problem
    t = np.linspace(0, problem.horizon, 20_001)
    x, omega, found = solution.x(t), solution.omega(t), [0.0]
    names = {"x": x, "omega": omega, "xbar": x.mean(1, keepdims=True), "t": t[:, None, None]}
    names |= {name: np.reshape(value, (-1, 1)) for name, value in problem.parameters.items()}
    for texts, part in (problem.constraints, slice(None)), (problem.terminal_constraints, -1):
        for text in texts:
            sign = next(each for each in ("<=", ">=", "==") if each in text)
            left, right = (eval(side, names) for side in text.replace("^", "**").split(sign))
            gap = (left - right)[part]
            found.append({"<=": gap, ">=": -gap, "==": abs(gap)}[sign].max())
    if problem.rate_limit is not None:
        found.append(np.abs(np.diff(omega, axis=0)).max() / t[1] - problem.rate_limit)
    return float(max(found))


def solved(seed: int) -> dict[str, Any]:
    problem, posed = random_game(seed)
    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        solution = od.solve_nash(problem, **posed) if posed else common.solve(problem)
    report = od.verify(solution)
    return {
        "concept": "coalitions" if posed else solution.settings.concept,
        "N, d": str(problem.x0.shape),
        "status": solution.status.value,
        "active": any("multiplier" in test.reason for test in report.second_order),
        "excess": excess(solution),
        "verdict": report.verdict.value,
        "verified ε": report.epsilon,
        "seconds": solution.seconds,
    }


def random(options: Any) -> dict[str, bool]:
    seeds = range(options.first, options.first + len(SEEDS))
    runs = common.resumed(solved, seeds, options.journal, options.jobs)
    common.heading("Seed", *runs[0])
    for seed, run in zip(seeds, runs, strict=True):
        common.row([seed, *(f"{v:.2g}" if isinstance(v, float) else v for v in run.values())])
    good = [run for run in runs if run["status"] == "converged"]
    wrong = sum(run["excess"] > 1e-6 or run["verdict"] == "refuted" for run in good)
    text = f"{len(good)} of {len(runs)} converge; {wrong} are refuted or break a constraint"
    return {text: not wrong}


def closed_loop(
    problem: od.Problem, steps: int, each: Callable[[int, od.Controller], None], dt: float = 0.05
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """x, ω and the seconds of each step, on a noisy plant whose kernel is not the model's."""
    controller, rng, x = od.Controller(problem, dt), np.random.default_rng(0), problem.x0
    plant, found = od.Problem(x, 0, dt, kernel=od.Bump(1.5), actions=problem.actions), []
    for k in range(steps):
        each(k, controller)
        began = time.perf_counter()
        omega = controller.step(x)
        found.append((x, omega, time.perf_counter() - began))
        x = od.simulate(plant.replace(x0=x), omega).x(dt)[0] + rng.normal(0, 0.002, x.shape)
    x, omega, seconds = map(np.array, zip(*found, strict=True))
    return x, omega, seconds


def controller(_: Any) -> dict[str, bool]:
    loops(1)
    problem, built = GAME.replace(theta=1, constraints="x <= top"), []
    cold = min(od.solve_pareto(problem).seconds for _ in range(3))

    def change_halfway(k: int, running: od.Controller) -> None:
        if k == 100:
            running.update(problem.replace(goal=-0.2, top=[1, 0.25, 1, 1]))
        built.append(solvers.call_count)

    counted = patch.object(ca, "nlpsol", wraps=ca.nlpsol)
    with warnings.catch_warnings(record=True) as warned, counted as solvers:
        warnings.simplefilter("always")
        x, omega, seconds = closed_loop(problem, 200, change_halfway)
    rate, share = np.abs(np.diff(omega, axis=0)).max() / 0.05, np.median(seconds[1:]) / cold
    print(f"cold {cold:.2f} s; median step {np.median(seconds[1:]):.3f} s; {len(warned)} warnings")
    print(f"agent 2 reaches {x[:100, 1].max():.4f}; the mean ends at {x[-1].mean():.3f}")
    rebuilt = built[102] - built[100]
    return {
        f"the largest rate is {rate:.6f}, under a limit of 0.6": rate <= 0.6 + 1e-9,
        f"the median step takes {share:.2f} of a cold solve (0.2 allowed)": share <= 0.2,
        f"{rebuilt} NLPs are built for the update, and {built[-1] - built[2]} in all": not rebuilt,
    }


def main() -> None:
    studies = {study.__name__: study for study in (peer, random, controller)}
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    parser.add_argument("--first", type=int, default=SEEDS[0], help="the first random game's seed")
    options, checks = parser.parse_args(), {}
    for name in options.studies:
        checks |= studies[name](options)
    common.conclude(checks)


if __name__ == "__main__":
    main()
