"""How often the search misses the best optimum, or a deviation.

`hard` solves five small teams with five seeds each, and `hard_large` five large ones with three.
`large` solves 30 random large teams with three seeds and orders of the agents, and once at thorough
effort. `teams` sets each of 200 small random teams against the thorough effort with another seed,
and against the costs of the first release. `nash` sets the ε of 100 random games against that of
`verify`. `release` solves 60 small teams and 40 Nash games with the last release too.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od

from . import commands, common
from .samples import large_team, small_game

# The lowest θ·J of real profiles that was known before this search.
HARD = {
    "missed-split": -0.435708,
    "plane-team": -0.52441,
    "runaway": -0.026141,
    "narrow-escape": -0.17607,
    "plane-trio": 1.94780,
}
HARD_LARGE = {
    "moving-evidence": -0.763353,
    "reordered": -0.974700,
    "slow-refinement": -1.377443,
    "half-as-good": -3.00046,
    "few-starts": -0.877361,
}
# None of these seeds guided the design.
LARGE, RELEASE_TEAMS, RELEASE_NASH = range(3200, 3230), range(4000, 4060), range(4100, 4140)
TEAMS, NASH = range(1000, 1200), range(2000, 2100)
# Their θ·J from commit c7e90a6, at default settings but for a time limit of 300 s.
RELEASE = Path(__file__).parent / "first_release_teams.json"
MISS, LARGE_MISS = 1e-3, 5e-3


def hard_game(name: str) -> od.Problem:
    return od.load_problem(Path(__file__).parent / "hard_games" / f"{name}.toml")


def team(task: tuple[str | int, str, int]) -> dict[str, Any]:
    game, effort, seed = task
    problem = hard_game(game) if isinstance(game, str) else small_game(game, cooperative=True)
    return _solved(problem, effort, seed)


def reordered(task: tuple[int, str, int]) -> dict[str, Any]:
    game, effort, seed = task
    return _solved(large_team(game, order=seed), effort, seed)


def _solved(problem: od.Problem, effort: str, seed: int) -> dict[str, Any]:
    solution = common.solve(problem, effort=effort, seed=seed)
    return {
        "cost": problem.theta @ solution.costs,
        "converged": solution.converged,
        "message": solution.message,
        "search": solution.search,
        "settled": solution.search.settled,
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
    return _known(options, HARD, seeds=5, miss=MISS, seconds=60, megabytes=1000)


def hard_large(options: Any) -> dict[str, bool]:
    return _known(options, HARD_LARGE, seeds=3, miss=LARGE_MISS, seconds=120, megabytes=1500)


def _known(
    options: Any, games: dict[str, float], seeds: int, miss: float, seconds: int, megabytes: int
) -> dict[str, bool]:
    tasks = [(name, "normal", seed) for name in games for seed in range(seeds)]
    runs = common.resumed(team, tasks, options.journal, options.jobs)
    common.heading(
        "Game", "Known", "Lowest θ·J", "Highest", "Converged", "Settled", "Longest, s", "Most MB"
    )
    good = True
    for k, (name, known) in enumerate(games.items()):
        own = runs[seeds * k : seeds * (k + 1)]
        costs = [run["cost"] for run in own]
        counts = (sum(run[key] for run in own) for key in ("converged", "settled"))
        most = (f"{max(run[key] for run in own):.0f}" for key in ("seconds", "megabytes"))
        common.row([name, known, f"{min(costs):.6f}", f"{max(costs):.6f}", *counts, *most])
        good &= max(costs) <= known + miss * abs(known)
    return {
        "all converge": all(run["converged"] for run in runs),
        f"all are within {100 * miss:g} % of the known cost, or below it": good,
        f"each in under {seconds} s and {megabytes} MB": all(
            run["seconds"] < seconds and run["megabytes"] < megabytes for run in runs
        ),
    }


def large(options: Any) -> dict[str, bool]:
    ways = ("normal", 0), ("normal", 1), ("normal", 2), ("thorough", 3)
    games = LARGE[: options.games]
    tasks = [(game, *way) for game in games for way in ways]
    runs = common.resumed(reordered, tasks, options.journal, options.jobs)
    costs, settled, converged = (
        np.reshape([run[key] for run in runs], (-1, len(ways))).T
        for key in ("cost", "settled", "converged")
    )
    excess = (costs - costs.min(axis=0)) / np.abs(costs.min(axis=0))
    common.heading("Game", "N × d", "Best θ·J", *(f"{effort}, {seed}: %" for effort, seed in ways))
    for k, game in enumerate(games):
        marks = np.where(settled[:, k], "", " unsettled")
        cells = (f"{100 * each:.2f}{mark}" for each, mark in zip(excess[:, k], marks, strict=True))
        common.row([game, large_team(game).x0.shape, f"{costs[:, k].min():.6g}", *cells])
    missed, settled = excess[:3] > LARGE_MISS, settled[:3]
    seconds = np.reshape([run["seconds"] for run in runs], (-1, len(ways)))[:, :3]
    print(f"\n{converged[:3].sum()} of the {missed.size} normal runs converge")
    print(f"they take {np.median(seconds):.0f} s at the median, and at most {seconds.max():.0f} s")
    return {
        f"{missed.sum()} are over 0.5 % worse than the best (4 allowed)": missed.sum() <= 4,
        f"{missed[settled].sum()} of those are settled (1 allowed)": missed[settled].sum() <= 1,
        f"{settled.sum()} are settled (60 wanted)": settled.sum() >= 60,
    }


def commanded(task: tuple[str, int]) -> dict[str, Any]:
    version, game = task
    problem = commands.problem_file(small_game(game, cooperative=game in RELEASE_TEAMS))
    run = commands.command(version, "solve", problem, limit=300)
    found = run["output"] or {"converged": False, "epsilon": np.inf, "weighted_cost": np.inf}
    kept = ("converged", "epsilon", "weighted_cost")
    return {"seconds": run["seconds"]} | {key: found[key] for key in kept}


def release(options: Any) -> dict[str, bool]:
    """A game is lost if it no longer converges, or its θ·J is over 0.1 % dearer."""
    commands.compile_both()
    games = [*RELEASE_TEAMS, *RELEASE_NASH]
    tasks = [(version, game) for game in games for version in (commands.RELEASE, commands.OURS)]
    runs = common.resumed(commanded, tasks, options.journal, options.jobs)

    def is_worse(one: dict[str, Any], other: dict[str, Any]) -> bool:
        cost = other["weighted_cost"]
        dearer = cost is not None and one["weighted_cost"] > cost + MISS * abs(cost)
        return other["converged"] and (dearer or not one["converged"])

    common.heading("Game", "The release", "Now")
    lost, won = [], []
    for game, old, new in zip(games, runs[::2], runs[1::2], strict=True):
        lost += [game] * is_worse(new, old)
        won += [game] * is_worse(old, new)
        if game in lost + won or not new["converged"]:
            common.row([game, old, new])
    return {f"{len(won)} games are won, and {len(lost)} lost (none wanted)": not lost}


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
    studies = {each.__name__: each for each in (hard, hard_large, large, teams, nash, release)}
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--games", type=int, help="for `large`, only the first so many")
    options = parser.parse_args()
    common.conclude(studies[options.study](options))


if __name__ == "__main__":
    main()
