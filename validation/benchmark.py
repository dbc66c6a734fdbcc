"""Us against nashopt and rockit, one after the other. Needs the extra `bench`.

Every run has a new process. Its clock starts after the imports and before the model is built,
and `verify` rates its answer.
"""

import argparse
import importlib
import json
import time
from multiprocessing import TimeoutError, get_context
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.search.effort import EFFORTS
from ocp_dissim.search.profiles import PROFILES

from . import common, peers

REFERENCE = json.loads((Path(__file__).parents[1] / "tests/data/reference.json").read_text())
# The game, the peer, its RK4 steps, and how many times faster we mean to be.
CONTESTS = (
    ("bump-nash", "nashopt", 50, 10),
    ("bump-pareto", "rockit", 50, 3),
    ("evidence", "nashopt", 100, 5),
    ("leaders-symmetric", "rockit", 100, 5),
)


def load(name: str) -> od.Problem:
    return od.load_problem(REFERENCE[name]["problem"] if name in REFERENCE else name)


def starts(problem: od.Problem, steps: int) -> dict[str, np.ndarray]:
    """The plain start, and the first profile from which our Gauss–Seidel sets out."""
    game = unwrap(problem)
    effort, rng = EFFORTS["normal"], np.random.default_rng(0)
    ours = next(filter(None, (rule(game, effort, rng, Budget()) for rule in PROFILES.values())))
    middles = (np.arange(steps) + 0.5) * problem.horizon / steps
    return {"x0": np.tile(problem.x0.T, (steps, 1)), "ours": ours(middles)[..., 0]}


def timed(solver: str, name: str, start: Any) -> tuple[Any, float]:
    importlib.import_module("ocp_dissim.api.solving" if solver == "ocp_dissim" else solver)
    problem, began = load(name), time.perf_counter()
    answer = common.solve(problem) if start is None else getattr(peers, solver)(problem, start)
    return answer, time.perf_counter() - began


def rated(solver: str, name: str, label: str, start: Any, limit: float) -> tuple[float, float]:
    """Print a row, and return (ε, seconds)."""
    with get_context("spawn").Pool(1) as pool:
        try:
            answer, seconds = pool.apply_async(timed, (solver, name, start)).get(limit)
        except TimeoutError:
            common.row([name, solver, label, f"over {limit:g}", "no answer", "", ""])
            return np.inf, limit
    problem = load(name)
    if start is not None:  # a peer may overstep a bound by its own tolerance
        answer = problem.actions[0].project(answer)
    report = od.verify(answer, problem, interpolation="step")
    error = np.abs(report.costs - REFERENCE[name]["costs"]).max() if name in REFERENCE else None
    common.row(
        [
            *(name, solver, label, f"{seconds:.2f}", f"{report.epsilon:.0e}"),
            "" if error is None else f"{error:.0e}",
            "" if problem.theta is None else f"{problem.theta @ report.costs:.7f}",
        ]
    )
    return report.epsilon, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=150, help="seconds allowed for each run")
    limit, checks = parser.parse_args().limit, {}
    common.heading("Game", "Solver", "Start", "s", "ε", "Cost error", "θ·J")
    for name, peer, steps, factor in CONTESTS:
        epsilon, seconds = rated("ocp_dissim", name, "", None, limit)
        runs = [rated(peer, name, *each, limit) for each in starts(load(name), steps).items()]
        best = min(runs)[0]
        # The peer's better result counts; if both starts give the same one, the quicker.
        ratio = min(run[1] for run in runs if run[0] <= 1.0001 * best) / seconds
        quickest = min(run[1] for run in runs) / seconds
        text = f"{ratio:.1f} times as fast as {peer}'s better run, {quickest:.1f} as its quicker"
        checks[f"{name}: {text} ({factor} wanted)"] = ratio >= factor
        checks[f"{name}: a better answer"] = epsilon < best
    common.conclude(checks)


if __name__ == "__main__":
    main()
