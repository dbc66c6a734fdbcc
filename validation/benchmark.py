"""Us against nashopt, rockit and our last release, in turn. Needs the extra `bench`.

Every run is a whole command in a new process. It also reports the solve alone, from after the
imports and before the model is built. `verify` rates its answer.
"""

import argparse
import json
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.base.budget import Budget
from ocp_dissim.search.effort import EFFORTS
from ocp_dissim.search.profiles import PROFILES

from . import commands, common
from .commands import OURS, RELEASE

REFERENCE = json.loads((Path(__file__).parents[1] / "tests/data/reference.json").read_text())
# The game, the peer, its RK4 steps, and how many times faster we mean to be: alone, and as a whole.
CONTESTS = (
    ("bump-nash", "nashopt", 50, 30, 10),
    ("bump-pareto", "rockit", 50, 10, None),
    ("evidence", "nashopt", 100, 30, 10),
    ("leaders-symmetric", "rockit", 100, 10, 10),
)
REPEATS, PATIENCE = 3, 8  # a run is repeated until that many seconds have gone; the median counts


class Run(NamedTuple):
    epsilon: float
    alone: float
    whole: float


def load(name: str) -> od.Problem:
    return od.load_problem(REFERENCE[name]["problem"] if name in REFERENCE else name)


def starts(problem: od.Problem, steps: int) -> dict[str, np.ndarray]:
    """The plain start, and the first profile from which our Gauss–Seidel sets out."""
    game = unwrap(problem)
    effort, rng = EFFORTS["normal"], np.random.default_rng(0)
    ours = next(filter(None, (rule(game, effort, rng, Budget()) for rule in PROFILES)))
    middles = (np.arange(steps) + 0.5) * problem.horizon / steps
    return {"x0": np.tile(problem.x0.T, (steps, 1)), "ours": ours(middles)[..., 0]}


def run_once(solver: str, problem: od.Problem, start: Any, limit: float) -> dict[str, Any]:
    if start is None:
        return commands.command(solver, "solve", commands.problem_file(problem), limit=limit)
    times, box = np.linspace(0, problem.horizon, len(start) + 1), problem.actions[0]
    given = {
        **{name: getattr(problem, name) for name in ("delta", "zeta", "theta", "horizon")},
        **vars(problem.kernel),
        "lower": box.lower,
        "upper": box.upper,
        "x0": problem.x0[:, 0],
        "start": start,
        "states": od.simulate(problem, start, interpolation="step").x(times)[..., 0],
    }
    path = commands.scratch("game.json")
    path.write_text(json.dumps(given, default=np.ndarray.tolist))
    return commands.timed(["-m", "validation.peers", solver, path], commands.CHECKOUT, limit)


def rated(solver: str, name: str, label: str, start: Any, limit: float) -> Run:
    """Also prints a row."""
    problem, runs = load(name), list[dict[str, Any]]()
    while len(runs) < REPEATS and sum(run["seconds"] for run in runs) < PATIENCE:
        runs.append(run_once(solver, problem, start, limit))
    if not all(run["output"] for run in runs):
        common.row([name, solver, label, "", f"{runs[-1]['seconds']:.0f}", "no answer", "", ""])
        return Run(np.inf, limit, limit)
    if start is None:
        report = od.verify(commands.scratch("result.nc"))
    else:  # a peer may overstep a bound by its own tolerance
        answer = problem.actions[0].project(np.array(runs[-1]["output"]["answer"]))
        report = od.verify(answer, problem, interpolation="step")
    alone, whole = np.median([(run["output"]["seconds"], run["seconds"]) for run in runs], axis=0)
    error = np.abs(report.costs - REFERENCE[name]["costs"]).max() if name in REFERENCE else None
    common.row(
        [
            *(name, solver, label, f"{alone:.2f}", f"{whole:.2f}", f"{report.epsilon:.0e}"),
            "" if error is None else f"{error:.0e}",
            "" if problem.theta is None else f"{problem.theta @ report.costs:.7f}",
        ]
    )
    return Run(report.epsilon, alone, whole)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=150, help="seconds allowed for each run")
    limit, checks = parser.parse_args().limit, {}
    commands.compile_both()
    common.heading("Game", "Solver", "Start", "Solve, s", "Command, s", "ε", "Cost error", "θ·J")
    for name, peer, steps, *factors in CONTESTS:
        theirs = starts(load(name), steps)
        ours = rated(OURS, name, "", None, limit)
        rated(RELEASE, name, "", None, limit)
        runs = [rated(peer, name, *each, limit) for each in theirs.items()]
        for what, factor in zip(("alone", "whole"), factors, strict=True):
            ratio = min(getattr(run, what) for run in runs) / getattr(ours, what)
            text = f"{name}, {what}: {ratio:.1f} times as fast as {peer}'s quicker run"
            checks[text + f" ({factor} wanted)" * bool(factor)] = ratio >= (factor or 1)
        checks[f"{name}: a better answer"] = ours.epsilon < min(run.epsilon for run in runs)
    common.conclude(checks)


if __name__ == "__main__":
    main()
