"""How far `verify` can be trusted on games that did not guide its design.

`bounds` sets its upper estimates against the deviations that a thorough search finds, on good and
bad profiles. `second_best` gives it local optima that are known not to be the best.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od
from ocp_dissim.api.view import unwrap

from . import common
from .samples import small_game
from .search import RELEASE

PROFILES, WANTED = range(3000, 3100), 100
KINDS = ("solved", "shaken", "truthful", "random")
# The θ·J of `validation.search teams` at thorough effort, where it beat the default.
THOROUGH = Path(__file__).parent / "thorough_teams.json"
CANDIDATES, WORSE = range(1000, 1500), 0.01


def gridded_game(seed: int) -> od.Problem:
    """Half are Nash without evidence. The rest are pairs on one topic with it, teams or not."""
    problem = small_game(2 * seed + (seed % 4 > 1), cooperative=seed % 4 == 3)
    if not problem.zeta.any():
        return problem
    pair = {name: getattr(problem, name)[:2] for name in ("delta", "zeta")}
    theta = None if problem.theta is None else problem.theta[:2]
    options = {"kernel": problem.kernel, "information": "1 - xbar", "theta": theta}
    return od.Problem(problem.x0[:2, 0], horizon=problem.horizon, **pair, **options)


def profile_of(problem: od.Problem, kind: str, rng: np.random.Generator) -> Any:
    if kind == "truthful":
        return None
    if kind == "random":
        t = np.linspace(0, problem.horizon, rng.integers(2, 9))
        return t, rng.uniform(-1, 1, (len(t), *problem.x0.shape))
    solution = common.solve(problem, effort="local")
    if kind == "solved":
        return solution
    t = np.linspace(0, problem.horizon, 81)
    waves = np.sin(np.multiply.outer(t, rng.uniform(0, 4, problem.x0.shape)))
    return t, np.clip(solution.omega(t) + 0.01 * waves, -1, 1)


def bounded(seed: int) -> dict[str, Any]:
    """Gains per objective, on the scale of ε. `grid` has not been told of any deviation."""
    problem, kind = gridded_game(seed), KINDS[seed // 4 % len(KINDS)]
    trajectory = od.simulate(problem, profile_of(problem, kind, np.random.default_rng(seed)))
    report, other = od.verify(trajectory), {"effort": "thorough", "seed": 1}
    if problem.theta is None:
        gains = [
            od.best_response(problem, trajectory, i, **other).gain for i in range(len(problem.x0))
        ]
    else:
        gains = [problem.theta @ (trajectory.costs - common.solve(problem, **other).costs)]
    record = unwrap(report)
    scale, costs = record.trajectory.scale, record.trajectory.shifted_costs
    objectives = zip(record.trajectory.game.concept.weights @ costs, record.findings, strict=True)
    return {
        "kind": kind,
        "epsilon_bound": report.epsilon_bound,
        "own": (report.gains / scale).tolist(),
        "thorough": (np.array(gains) / scale).tolist(),
        "bound": [each.bound / scale for each in record.findings],
        "grid": [
            (cost - each.grid.value + each.grid.error) / scale if each.grid else np.nan
            for cost, each in objectives
        ],
        "seconds": report.seconds,
    }


def bounds(options: Any) -> dict[str, bool]:
    runs = common.resumed(bounded, PROFILES, options.journal, options.jobs)
    best = [np.maximum(run["own"], run["thorough"]) for run in runs]
    found, bound, grid = (
        np.concatenate(each)
        for each in (best, *([r[key] for r in runs] for key in ("bound", "grid")))
    )
    covered = [
        (r["epsilon_bound"], max(b)) for r, b in zip(runs, best, strict=True) if r["epsilon_bound"]
    ]
    slack = np.subtract(*np.transpose(covered))
    print(f"{len(covered)} of {len(runs)} profiles have a bound; they have {len(found)} objectives")
    print("bound less best deviation, at 50, 90 and 100 %:", np.percentile(slack, [50, 90, 100]))
    print(f"the grids alone fall short for {(grid < found - 1e-6).sum()} objectives")
    return {
        "no epsilon_bound is below a deviation": bool((slack >= 0).all()),
        "nor is any single objective's bound": not (bound < found).any(),
    }


def runner_up(seed: int) -> dict[str, Any] | None:
    """The best local optimum met that is clearly worse than the best known, and its verdict."""
    problem = small_game(seed, cooperative=True)
    solution = common.solve(problem)
    known = [json.loads(file.read_text()).get(str(seed), np.inf) for file in (RELEASE, THOROUGH)]
    best = min(problem.theta @ solution.costs, *known)

    def excess(profile: Any) -> float:
        return (problem.theta @ profile.costs - best) / abs(best)

    for guess in (solution, *solution.local_optima):
        if excess(guess) > WORSE:
            optimum = common.solve(problem, guess=guess, effort="local")
            if excess(optimum) > WORSE and optimum.status == "stationary":
                report = od.verify(optimum)
                figures = {"epsilon": report.epsilon, "seconds": report.seconds}
                return {"excess": excess(optimum), "verdict": str(report.verdict), **figures}
    return None


def second_best(options: Any) -> dict[str, bool]:
    runs, seeds = dict[int, Any](), list(CANDIDATES)
    while seeds and (missing := WANTED - len(runs)):
        batch, seeds = seeds[:missing], seeds[missing:]
        results = common.resumed(runner_up, batch, options.journal, options.jobs)
        runs |= {seed: run for seed, run in zip(batch, results, strict=True) if run}
    missed = {seed: run for seed, run in runs.items() if run["verdict"] != "refuted"}
    for seed, run in missed.items():
        print(f"seed {seed}: {run['excess']:.1%} worse, yet {run['verdict']}")
    refuted = len(runs) - len(missed)
    return {f"{refuted} of {len(runs)} are refuted (99 of 100 wanted)": refuted >= WANTED - 1}


def main() -> None:
    studies = {each.__name__: each for each in (bounds, second_best)}
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=studies)
    options = parser.parse_args()
    common.conclude(studies[options.study](options))


if __name__ == "__main__":
    main()
