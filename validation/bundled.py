"""Solve and verify the paper's 15 games on the whole horizon, at default settings.

Each is verified again from its CSV, as another program's profile would be.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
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
    with TemporaryDirectory() as folder:
        solution.save(Path(folder) / "profile.csv")
        foreign = od.verify(Path(folder) / "profile.csv", problem)
    return {
        "name": name,
        "from_csv": foreign.epsilon,
        "sampling": foreign.sampling_error,
        "obstacles": [test.reason for test in report.second_order if test.status != "holds"],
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
        "verify_seconds": report.seconds,
    }


def main() -> None:
    parser = common.parser(__doc__, resumes=True)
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
        "ε from CSV",
        "Verify, s",
    )
    tasks = [(name, options.seed) for name in options.names]
    runs = common.resumed(study, tasks, options.journal, options.jobs)
    for run in runs:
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
                f"{run['from_csv']:.0e} ± {run['sampling']:.0e}",
                f"{run['verify_seconds']:.0f}",
            ]
        )
    common.heading("Game", "Objectives", "The first obstacle to `local`")
    for run in runs:
        if run["obstacles"]:
            common.row([run["name"], len(run["obstacles"]), run["obstacles"][0]])
    refuted = [run for run in runs if run["verdict"] == "refuted"]
    teams = [run for run in runs if run["weighted"] is not None]
    gridded = [run for run in runs if run["gridded"]]
    common.conclude(
        {
            "at most one game has ε above 1e-3": len(refuted) <= 1,
            "at least 13 are `local`": sum(run["verdict"] == "local" for run in runs) >= 13,
            "no converged result is refuted": all(r["status"] != "converged" for r in refuted),
            "θ·J is within 0.1 % of the lowest known, or below it": all(
                run["weighted"] <= 1.001 * common.COOPERATIVE[run["name"]] for run in teams
            ),
            "costs match a fresh re-simulation to 1e-6": all(r["drift"] <= 1e-6 for r in runs),
            "the CSV gives the same ε, to within the sampling error": all(
                abs(run["epsilon"] - run["from_csv"]) <= run["sampling"] for run in runs
            ),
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
