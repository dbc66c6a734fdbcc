"""Gains and sensitivities against new solves, the policy's order, and a controller's speed."""

import argparse
import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.model.parameters import PARAMETERS, value_of

from . import common

HERE = Path(__file__).parent
SMOOTH = od.Problem([-0.4, 0.1, 0.5], [0.4, -0.3, 0.2], 1.0, kernel=od.Bump(2.0))
BOUND = SMOOTH.replace(actions=od.Box(-0.25, 0.3), theta=[1, 2, 3])
JUMP = od.load_problem("three-voices").replace(theta=1)
STEP, DT = 5e-4, 0.05


def changed(problem: od.Problem, name: str, value: Any) -> od.Problem:
    if name.startswith("kernel."):
        return problem.replace(kernel=replace(problem.kernel, **{name[7:]: float(value)}))
    return problem.replace(**{name: value})


def exactly(problem: od.Problem, guess: od.Solution, method: str = "indirect") -> od.Solution:
    return common.solve(problem, guess=guess, effort="local", tol=1e-10, method=method)


def misses(solution: od.Solution, name: str, method: str) -> dict[str, float]:
    """Along a random direction of the parameter."""
    value, found = value_of(unwrap(solution.problem), name), od.sensitivity(solution, name)
    way = np.random.default_rng(0).uniform(-1, 1, value.shape)
    pair = [
        exactly(changed(solution.problem, name, value + step * way), solution, method)
        for step in (STEP, -STEP)
    ]
    parts = {
        "costs": (found.costs, [each.costs for each in pair]),
        "x(T)": (found.terminal, [each.x(each.problem.horizon)[0] for each in pair]),
    }
    if name == "x0":
        # A mesh of the direct method fixes ω at one instant only to about 1e-5.
        said = [exactly(each.problem, each).omega(0)[0] for each in pair]
        parts["gains"] = solution.feedback(0)[0], said
    return {
        key: np.abs(np.tensordot(ours, way, way.ndim) - np.subtract(*theirs) / (2 * STEP)).max()
        for key, (ours, theirs) in parts.items()
    }


def derivatives() -> dict[str, bool]:
    reference = json.loads((HERE.parent / "tests/data/reference.json").read_text())
    games = {k: od.load_problem(v["problem"]) for k, v in reference.items() if k != "method"}
    common.heading("Game", "Gains", "Costs", "x(T)")
    checks = {}
    for name, problem in (games | {"active bounds": BOUND, "a jump": JUMP}).items():
        solution = common.solve(problem)
        lacking = ("theta",) * (problem.theta is None) + ("kernel",) * name.startswith("linear")
        method = "indirect" if problem is JUMP else "direct"
        found = [misses(solution, p, method) for p in PARAMETERS if not p.startswith(lacking)]
        worst = [max(each.get(key, 0) for each in found) for key in ("gains", "costs", "x(T)")]
        common.row([name, *(f"{each:.0e}" for each in worst)])
        allowed = 1e-4 if name in games else 1e-3
        checks[f"{name} matches to {allowed:g}"] = max(worst) <= allowed
    return checks


def excess(solution: od.Solution, size: float, way: Any) -> tuple[float, float]:
    """Of θ·J over a new solve, in open and in closed loop."""
    problem = solution.problem.replace(x0=solution.problem.x0 + size * np.reshape(way, (-1, 1)))
    closed = od.simulate(problem, solution.policy)
    solved = common.solve(problem, guess=solution)
    found = [each.costs for each in (solved, exactly(problem, solved))]
    best = min(found, key=lambda costs: problem.theta @ costs)
    trajectory = od.simulate(problem, solution), closed
    return tuple(float(problem.theta @ (each.costs - best)) for each in trajectory)


def order() -> dict[str, bool]:
    escape = od.load_problem(HERE / "hard_games/narrow-escape.toml")
    games = {
        "smooth": (SMOOTH.replace(theta=[1, 2, 3]), 0.16),
        "active bounds": (BOUND, 0.08),
        "a jump": (JUMP, 0.016),
        "narrow-escape": (escape, 0.002),
    }
    common.heading("Game", "θ·J", "Disturbance", "Excess, open loop", "Closed loop", "Order")
    checks = {}
    for name, (problem, size) in games.items():
        solution, sizes = exactly(problem, common.solve(problem)), size / 2.0 ** np.arange(3)
        found = np.array([excess(solution, each, [1, -1, 0.5]) for each in sizes])
        slope = np.polyfit(np.log(sizes), np.log(np.abs(found[:, 1])), 1)[0]
        columns = (", ".join(f"{each:.1e}" for each in column) for column in (sizes, *found.T))
        common.row([name, f"{problem.theta @ solution.costs:.6f}", *columns, f"{slope:.1f}"])
        checks[f"{name}: the excess falls at order {slope:.1f}"] = slope > 3.5
    return checks


def steps(problem: od.Problem, count: int) -> tuple[list[float], list[float], int]:
    """The seconds of each step, and the megabytes after it. Noise keeps the judgments moving."""
    controller, rng, x = od.Controller(problem, DT), np.random.default_rng(0), problem.x0
    seconds, megabytes = [], []
    for _ in range(count):
        began = time.perf_counter()
        omega = controller.step(x)
        seconds.append(time.perf_counter() - began)
        megabytes.append(psutil.Process().memory_info().rss / 2**20)
        x = x + DT * problem.network.velocity(x, omega) + rng.normal(0, 0.005, x.shape)
        x = x + 0.1 * DT * (problem.x0 - x)
    return seconds, megabytes, controller.failures


def controller() -> dict[str, bool]:
    common.heading("Game", "Cold, ms", "Step: median, mean", "Ratio", "MB gained", "Failures")
    checks = {}
    for name, game in {"smooth": SMOOTH, "three-voices": JUMP}.items():
        for concept, theta in (("Nash", None), ("Pareto", 1)):
            problem = game.replace(theta=theta)
            cold = min(common.solve(problem).seconds for _ in range(3))
            seconds, megabytes, failures = steps(problem, 1000)
            median, mean = np.median(seconds[1:]), np.mean(seconds[1:])
            ratio, gained = cold / mean, megabytes[-1] - megabytes[99]
            times = f"{1e3 * cold:.0f}", f"{1e3 * median:.1f}, {1e3 * mean:.1f}"
            common.row([f"{name}, {concept}", *times, f"{ratio:.0f}", f"{gained:.1f}", failures])
            checks[f"{name}, {concept}: ten times as fast, in flat memory"] = (
                ratio >= 10 and gained < 5
            )
    return checks


def main() -> None:
    studies = {study.__name__: study for study in (derivatives, order, controller)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    names = parser.parse_args().studies
    common.conclude({text: ok for name in names for text, ok in studies[name]().items()})


if __name__ == "__main__":
    main()
