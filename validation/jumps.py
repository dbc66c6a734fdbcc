"""Each agent's cost by the direct method, on unseen games whose controls jump.

A game counts if the indirect method, from its own start, finds a solution that jumps and does not
chatter. The reference is that method at a tight tolerance, started from the direct answer, since a
game may have several solutions.
"""

from itertools import count, islice
from typing import Any

import numpy as np

from ocp_dissim.api.view import unwrap
from ocp_dissim.paths.chattering import chattering_arcs
from ocp_dissim.paths.piecewise import JUMP
from ocp_dissim.paths.settings import TOL

from . import common
from .samples import small_game

GAMES, WANTED, SECONDS = 15, 27, 40  # of each concept; within `TOL` in all; for one indirect solve


def study(task: tuple[int, bool]) -> dict[str, Any] | None:
    problem = small_game(task[0], cooperative=task[1])
    own = common.solve(problem, method="indirect", time_limit=SECONDS)
    trajectory = unwrap(own).trajectory
    jumps = int((trajectory.omega.jump_sizes() > JUMP * trajectory.game.length).sum())
    if not own.converged or not jumps or chattering_arcs(trajectory):
        return None
    direct = common.solve(problem)
    tight = {"method": "indirect", "tol": TOL / 100, "time_limit": SECONDS}
    exact = common.solve(problem, guess=direct, **tight)
    if not exact.converged:
        exact = own
    return {
        "size": problem.x0.shape,
        "jumps": jumps,
        "status": direct.status.value,
        "seconds": direct.seconds,
        "error": np.abs(direct.costs - exact.costs).max() / np.abs(exact.costs).max(),
        "warned": "accurate only" in direct.message or "trust the paths" in direct.message,
    }


def main() -> None:
    options = common.parser(__doc__, resumes=True).parse_args()
    runs = {}
    # Equilibria seldom jump without evidence, which the odd seeds have.
    for cooperative, seeds in (False, count(9101, 2)), (True, count(9500)):
        found: list[Any] = []
        while len(found) < GAMES:
            tasks = [(seed, cooperative) for seed in islice(seeds, GAMES - len(found) + 1)]
            results = common.resumed(study, tasks, options.journal, options.jobs)
            found += [(task, run) for task, run in zip(tasks, results, strict=True) if run]
        runs |= dict(found[:GAMES])
    common.heading("Seed", "Concept", "N × d", "Jumps", "Status", "s", "Error", "It says so")
    for (seed, cooperative), run in runs.items():
        cells = [seed, "Pareto" if cooperative else "Nash", "{} × {}".format(*run["size"])]
        cells += [run["jumps"], run["status"], f"{run['seconds']:.1f}", f"{run['error']:.0e}"]
        common.row([*cells, "yes" if run["warned"] else ""])
    close = sum(run["status"] == "converged" and run["error"] <= TOL for run in runs.values())
    common.conclude({f"{close} of {len(runs)} are within tol ({WANTED} wanted)": close >= WANTED})


if __name__ == "__main__":
    main()
