"""Games with terms of their own, and coalitions: how right and how quick are the answers?"""

import time
import warnings
from typing import Any

import numpy as np

import ocp_dissim as od
from ocp_dissim.base.native import loops

from . import common, scaling

DRIFTS = ("stubborn * (x0 - x)", "0.3 * stubborn * (goal - x)^3", "0.2 * goal * sin(2 * t)")
RUNNING_COSTS = (
    "effort * omega^2",
    "effort * omega^4",
    "effort * (x - goal)^2",
    "effort * exp(-0.5 * t) * (xbar - goal)^2",
    "effort * log(1 + 4 * (omega - x)^2)",
    "effort * (omegabar - goal)^2",
)
TERMINAL_COSTS = ("effort * (x - goal)^2", "effort * (xbar - goal)^2")
# What the benchmark adds to a game. The first four leave it about as hard as it was, and so show
# what generality costs. A local average makes another game of it, whose cost is not convex.
DRIFT = {"drift": "0.05 * (x0 - x)"}
COSTS = {"running_cost": "0.01 * omega^4", "terminal_cost": "0.01 * (x - x0)^2"}
ADDED = {
    "none": {},
    "drift": DRIFT,
    "costs": COSTS,
    "network average": {"average": "network"},
    "those three": DRIFT | COSTS | {"average": "network"},
    "local average": {"average": "local"},
}
TIMED = (
    "persuasive-extremes",
    "conformers-and-persuaders",
    "election-wide",
    "evidence",
    "graded-influence",
    "leaders-symmetric",
)
SLOWDOWN = 3  # the most that terms of its own may multiply a game's time by


def random_game(seed: int) -> tuple[od.Problem, dict[str, Any]]:
    """A game with a short reach, and how to pose it: as Nash, Pareto and coalitions in turn."""
    rng = np.random.default_rng([seed, 1])
    agents, topics = int(rng.integers(3, 7)), 1 + int(rng.random() < 0.3)

    def term(formulas: tuple[str, ...], chance: float) -> Any:
        if rng.random() > chance:
            return "0"
        return (
            rng.choice(formulas, agents).tolist()
            if rng.random() < 0.3
            else str(rng.choice(formulas))
        )

    kernel = (
        od.Bump(rng.uniform(0.35, 0.8))
        if rng.random() < 0.7
        else od.Gaussian(rng.uniform(0.12, 0.3))
    )
    network = np.maximum(rng.random((agents, agents)) < 0.6, np.eye(agents))
    problem = od.Problem(
        rng.uniform(-0.6, 0.6, (agents, topics)),
        rng.uniform(-0.5, 0.7, agents),
        rng.uniform(1, 4),
        theta=rng.uniform(0.2, 1, agents) if seed % 3 else None,
        kernel=kernel,
        weights=network if rng.random() < 0.4 else None,
        parameters={
            "stubborn": rng.uniform(0, 1.5, agents) * (rng.random(agents) < 0.7),
            "goal": rng.uniform(-0.7, 0.7, agents),
            "effort": rng.uniform(0.02, 0.3),
        },
        average=str(rng.choice(["global", "network", "local", "kernel"])),
        drift=term(DRIFTS, 0.6),
        running_cost=term(RUNNING_COSTS, 0.7),
        terminal_cost=term(TERMINAL_COSTS, 0.4),
    )
    if seed % 3 < 2:
        return problem, {}
    parts = np.split(rng.permutation(agents), [rng.integers(2, agents)])
    return problem, {"coalitions": [part.tolist() for part in parts]}


def refuted(seed: int) -> dict[str, Any]:
    problem, posed = random_game(seed)
    with warnings.catch_warnings(action="ignore", category=od.ConvergenceWarning):
        solution = od.solve_nash(problem, **posed) if posed else common.solve(problem)
    report = od.verify(solution)
    kind = ("nash", "pareto", "coalitions")[seed % 3]
    cells = [seed, kind, problem.n_agents, problem.n_topics, problem.average, solution.status.value]
    cells += [
        f"{solution.seconds:.0f}",
        f"{solution.epsilon:.0e}",
        report.verdict.value,
        f"{report.epsilon:.0e}",
        f"{report.seconds:.0f}",
    ]
    return {
        "cells": cells,
        "kind": kind,
        "converged": solution.converged,
        "refuted": report.verdict == "refuted",
    }


def random(options: Any) -> dict[str, bool]:
    runs = common.resumed(
        refuted, range(options.first, options.first + options.count), options.journal, options.jobs
    )
    common.heading(
        "Seed",
        "Concept",
        "N",
        "d",
        "Average",
        "Status",
        "s",
        "Its ε",
        "Verdict",
        "Verified ε",
        "Verify, s",
    )
    for run in runs:
        common.row(run["cells"])
    wrong = [run["kind"] for run in runs if run["converged"] and run["refuted"]]
    converged = sum(run["converged"] for run in runs)
    text = f"{converged} of {len(runs)} converge, and {len(wrong)} of those are refuted"
    return {
        f"{text} (wanted: no Nash equilibrium, and one other at most)": "nash" not in wrong
        and len(wrong) <= 1
    }


def timed(task: tuple[str, str]) -> tuple[str, float, float]:
    name, added = task
    if name in scaling.CONCEPTS:
        problem = scaling.game(name, 1000, ring=True).replace(average=added)
    else:
        problem = od.load_problem(name).replace(**ADDED[added])
    loops(problem.n_topics)  # so that no run is timed with its compilation
    began = time.process_time()
    status = common.solve(problem, time_limit=scaling.LIMIT).status.value
    return status, time.process_time() - began, common.peak_megabytes()


def speed(options: Any) -> dict[str, bool]:
    tasks = [(name, added) for name in TIMED for added in ADDED]
    runs = dict(
        zip(tasks, common.resumed(timed, tasks, options.journal, options.jobs), strict=True)
    )
    common.heading("CPU seconds", *ADDED)
    for name in TIMED:
        common.row(
            [
                name,
                *[
                    f"{s:.1f}" + f" ({status})" * (status != "converged")
                    for status, s, _ in (runs[name, each] for each in ADDED)
                ],
            ]
        )
    checks = {}
    for added in list(ADDED)[1:]:
        worst = max(runs[name, added][1] / runs[name, "none"][1] for name in TIMED)
        checks[f"{added}: at most {worst:.1f} times as slow"] = worst <= SLOWDOWN
    return checks


def ring(options: Any) -> dict[str, bool]:
    runs = common.resumed(timed, [(each, "network") for each in scaling.CONCEPTS], options.journal)
    checks = {}
    for concept, (status, seconds, megabytes) in zip(scaling.CONCEPTS, runs, strict=True):
        text = f"{concept}: a ring of 1,000 is {status} in {seconds:.0f} s and {megabytes:.0f} MB"
        checks[text] = status == "converged" and seconds < scaling.LIMIT and megabytes < 3000
    return checks


def main() -> None:
    studies = {study.__name__: study for study in (random, speed, ring)}
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    parser.add_argument("--first", type=int, default=1000, help="the first random game's seed")
    parser.add_argument("--count", type=int, default=40)
    options, checks = parser.parse_args(), {}
    for name in options.studies:
        checks |= studies[name](options)
    common.conclude(checks)


if __name__ == "__main__":
    main()
