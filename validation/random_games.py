"""Solve seeded random games at default settings, and try to refute every answer."""

from typing import Any

import numpy as np

import ocp_dissim as od

from . import common


def random_game(seed: int) -> od.Problem:
    """Even seeds are competitive and odd ones cooperative. One game in three has no evidence."""
    rng = np.random.default_rng(seed)
    agents, topics = int(rng.integers(2, 9)), int(rng.integers(1, 3))
    return od.Problem(
        rng.uniform(-1, 1, (agents, topics)),
        rng.uniform(-0.8, 0.8, agents),
        rng.uniform(0.5, 10),
        # Cubed, so that weak evidence is as common as strong.
        zeta=100 * rng.uniform() ** 3 * rng.uniform(size=agents) * (seed % 3 > 0),
        kernel=od.Bump(rng.uniform(0.4, 2)),
        information="1 - xbar1",
        theta=rng.uniform(0.2, 1, agents) if seed % 2 else None,
    )


def study(seed: int) -> dict[str, Any]:
    problem = random_game(seed)
    solution = common.solve(problem)
    report = od.verify(solution)
    cells = [
        seed,
        solution.settings.concept,
        problem.n_agents,
        problem.n_topics,
        f"{problem.horizon:.1f}",
        f"{problem.kernel.radius:.2f}",
        f"{problem.zeta.max():.1f}",
        solution.status.value,
        f"{solution.seconds:.0f}",
        f"{solution.epsilon:.0e}",
        report.verdict.value,
        f"{report.epsilon:.0e}",
        f"{report.seconds:.0f}",
    ]
    return {"cells": cells, "converged": solution.converged, "refuted": report.verdict == "refuted"}


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(40))
    options = parser.parse_args()
    common.heading(
        *("Seed", "Concept", "N", "d", "T", "R", "max ζ", "Status", "s", "Its ε"),
        *("Verdict", "Verified ε", "Verify, s"),
    )
    runs = []
    for run in common.isolated(study, options.seeds, options.jobs):
        common.row(run["cells"])
        runs.append(run)
    converged = [run for run in runs if run["converged"]]
    wrong = sum(run["refuted"] for run in converged)
    common.conclude(
        {
            f"{len(converged)} of {len(runs)} converge (nine in ten wanted)": len(converged)
            >= 0.9 * len(runs),
            f"{wrong} of those are refuted (none wanted)": not wrong,
        }
    )


if __name__ == "__main__":
    main()
