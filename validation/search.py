"""How often the search misses the best optimum, or a deviation.

`hard` solves five teams with five seeds each. `teams` sets each of 200 random teams against the
thorough effort with another seed, and against the costs of the first release. `nash` sets
the ε of 100 random games against that of `verify`.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od

from . import common
from .samples import small_game

# The lowest θ·J of real profiles that was known before this search.
HARD = {
    "missed-split": -0.435708,
    "plane-team": -0.52441,
    "runaway": -0.026141,
    "narrow-escape": -0.17607,
    "plane-trio": 1.94780,
}
# Seeds below 1000 guided the design.
TEAMS, NASH = range(1000, 1200), range(2000, 2100)
# Their θ·J from commit c7e90a6, at default settings but for a time limit of 300 s.
RELEASE = Path(__file__).parent / "first_release_teams.json"
MISS = 1e-3


def hard_game(name: str) -> od.Problem:
    return od.load_problem(Path(__file__).parent / "hard_games" / f"{name}.toml")


def team(task: tuple[str | int, str, int]) -> dict[str, Any]:
    game, effort, seed = task
    problem = hard_game(game) if isinstance(game, str) else small_game(game, cooperative=True)
    solution = common.solve(problem, effort=effort, seed=seed)
    return {
        "cost": problem.theta @ solution.costs,
        "converged": solution.converged,
        "message": solution.message,
        "search": solution.search,
        "seconds": solution.seconds,
        "megabytes": common.peak_megabytes(),
    }


def rivals(game: str | int) -> dict[str, Any]:
    problem = hard_game(game) if isinstance(game, str) else small_game(game, cooperative=False)
    solution = common.solve(problem)
    report = od.verify(solution)
    return {
        "converged": solution.converged,
        "epsilons": [solution.epsilon, report.epsilon],
        "refuted": report.verdict == "refuted",
        "seconds": solution.seconds,
    }


def hard(options: Any) -> dict[str, bool]:
    tasks = [(name, "normal", seed) for name in HARD for seed in range(5)]
    runs = common.resumed(team, tasks, options.journal, options.jobs)
    common.heading("Game", "Known", "Lowest θ·J", "Highest", "Converged", "Longest, s", "Most MB")
    good = True
    for k, (name, known) in enumerate(HARD.items()):
        costs, converged, seconds, megabytes = (
            [run[key] for run in runs[5 * k : 5 * k + 5]]
            for key in ("cost", "converged", "seconds", "megabytes")
        )
        extremes = (f"{min(costs):.6f}", f"{max(costs):.6f}")
        common.row(
            [name, known, *extremes, sum(converged), f"{max(seconds):.0f}", f"{max(megabytes):.0f}"]
        )
        good &= all(converged) and max(costs) <= known + MISS * abs(known)
    return {
        "all converge within 0.1 % of the known cost, or below it": good,
        "each in under 60 s and 1 GB": all(
            r["seconds"] < 60 and r["megabytes"] < 1000 for r in runs
        ),
    }


def teams(options: Any) -> dict[str, bool]:
    normal, thorough = (
        common.resumed(team, [(game, *how) for game in TEAMS], options.journal, options.jobs)
        for how in (("normal", 0), ("thorough", 1))
    )
    release = json.loads(RELEASE.read_text())
    common.heading("Seed", "θ·J", "Thorough", "First release", "Beaten by, %")
    beaten = 0
    for game, run, other in zip(TEAMS, normal, thorough, strict=True):
        costs = [run["cost"], other["cost"], release.get(str(game), np.nan)]
        excess = (run["cost"] - np.nanmin(costs)) / abs(run["cost"])
        if run["converged"] and excess > MISS:
            beaten += 1
            common.row([game, *(f"{cost:.6g}" for cost in costs), f"{100 * excess:.2f}"])
    converged = sum(run["converged"] for run in normal)
    return {
        f"{converged} of {len(TEAMS)} converge (98 % wanted)": converged >= 0.98 * len(TEAMS),
        f"{beaten} of those are beaten by over 0.1 % (none wanted)": not beaten,
    }


def nash(options: Any) -> dict[str, bool]:
    runs = common.resumed(rivals, ["restless", *NASH], options.journal, options.jobs)
    wrong = sum(run["converged"] and run["refuted"] for run in runs)
    apart = sum(max(run["epsilons"]) > max(1e-3, 2 * min(run["epsilons"])) for run in runs)
    return {
        f"of {sum(run['converged'] for run in runs)} that converge, {wrong} are refuted": not wrong,
        f"for {apart} of {len(runs)}, an ε above 1e-3 is over twice the other": not apart,
    }


def main() -> None:
    studies = {each.__name__: each for each in (hard, teams, nash)}
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=studies)
    options = parser.parse_args()
    common.conclude(studies[options.study](options))


if __name__ == "__main__":
    main()
