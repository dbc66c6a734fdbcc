"""Solve and verify the paper's 15 games on the whole horizon, at default settings."""

from typing import Any

import numpy as np

import ocp_dissim as od

from . import common

BOUNDS = {1: 1e-3, 2: 1e-2}  # on `epsilon_bound`, by the number of topics


def study(task: tuple[str, int]) -> dict[str, Any]:
    name, seed = task
    problem = od.load_problem(name)
    solution = common.solve(problem, seed=seed)
    megabytes = common.peak_megabytes()
    report = od.verify(solution)
    return {
        "name": name,
        "status": solution.status.value,
        "seconds": solution.seconds,
        "megabytes": megabytes,
        "error": solution.discretisation_error,
        "weighted": None if problem.theta is None else problem.theta @ solution.costs,
        "drift": np.abs(report.costs - solution.costs).max() / np.abs(solution.costs).max(),
        "epsilon": report.epsilon,
        "verdict": report.verdict.value,
        "coverage": min(report.coverage, key=("sampled", "grid", "convex").index),
        "bound": report.epsilon_bound,
        "gridded": problem.theta is None and not problem.zeta.any(),
        "topics": problem.x0.shape[1],
        "gap": report.hamiltonian_gain,
        "verify_seconds": report.seconds,
    }


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("names", nargs="*", default=common.PAPER)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    common.heading(
        "Game",
        "Status",
        "s",
        "MB",
        "Mesh error",
        "θ·J",
        "Verdict",
        "ε",
        "Coverage",
        "Bound",
        "Gap integral",
        "Verify, s",
    )
    runs = []
    for run in common.isolated(study, [(n, options.seed) for n in options.names], options.jobs):
        runs.append(run)
        common.row(
            [
                run["name"],
                run["status"],
                f"{run['seconds']:.1f}",
                f"{run['megabytes']:.0f}",
                f"{run['error']:.0e}",
                "" if run["weighted"] is None else f"{run['weighted']:.7f}",
                run["verdict"],
                f"{run['epsilon']:.0e}",
                run["coverage"],
                "" if run["bound"] is None else f"{run['bound']:.1e}",
                f"{run['gap']:.0e}",
                f"{run['verify_seconds']:.0f}",
            ]
        )
    refuted = [run for run in runs if run["verdict"] == "refuted"]
    teams = [run for run in runs if run["weighted"] is not None]
    gridded = [run for run in runs if run["gridded"]]
    common.conclude(
        {
            "at most one game has ε above 1e-3": len(refuted) <= 1,
            "no converged result is refuted": all(r["status"] != "converged" for r in refuted),
            "θ·J is within 0.1 % of the lowest known, or below it": all(
                run["weighted"] <= 1.001 * common.COOPERATIVE[run["name"]] for run in teams
            ),
            "costs match a fresh re-simulation to 1e-6": all(r["drift"] <= 1e-6 for r in runs),
            "each solve takes under 30 s and 1 GB": all(
                run["seconds"] < 30 and run["megabytes"] < 1000 for run in runs
            ),
            "each verification takes under a minute": all(r["verify_seconds"] < 60 for r in runs),
            "grids bound Nash without evidence by 1e-3 (two topics: 1e-2), in under 30 s": all(
                run["coverage"] == "grid"
                and run["bound"] <= BOUNDS[run["topics"]]
                and run["verify_seconds"] < 30
                for run in gridded
            ),
        }
    )


if __name__ == "__main__":
    main()
