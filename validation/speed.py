"""Whole commands against those of the last release, one after the other.

`paper` and `random` solve the paper's 15 games and 40 random ones, `front` draws a front of 171
points, and `first` times a first command, which compiles. Run it on an idle machine.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od

from . import commands, common
from .commands import OURS, RELEASE
from .random_games import random_game

FACTOR, LIMIT = (
    1.5,
    240,
)  # how much faster we mean to be; and the seconds after which a run is ended


def solved(task: tuple[str, str | int]) -> dict[str, Any]:
    version, game = task
    problem = game if isinstance(game, str) else commands.problem_file(random_game(game))
    return commands.command(version, "solve", problem, limit=LIMIT)


def contest(games: Any, journal: Path | None) -> tuple[dict[str, bool], list[dict[str, Any]]]:
    """The checks, and our own runs."""
    tasks = [(version, game) for game in games for version in (RELEASE, OURS)]
    runs = common.resumed(solved, tasks, journal)
    common.heading("Game", *(f"{v}: {what}" for v in (RELEASE, OURS) for what in ("s", "MB", "ε")))
    lost = []
    for game, *pair in zip(games, runs[::2], runs[1::2], strict=True):
        old, new = (run["output"] or {"converged": False, "epsilon": np.nan} for run in pair)
        common.row(
            [
                game,
                *(
                    cell
                    for run, found in zip(pair, (old, new), strict=True)
                    for cell in (
                        f"{run['seconds']:.1f}",
                        f"{run['megabytes']:.0f}",
                        f"{found['epsilon']:.0e}" + " (not converged)" * (not found["converged"]),
                    )
                ),
            ]
        )
        cost = old.get("weighted_cost")
        if old["converged"] and not (
            new["converged"] and (cost is None or new["weighted_cost"] < cost + 1e-3 * abs(cost))
        ):
            lost.append(game)
    theirs, ours = (sum(run["seconds"] for run in runs[k::2]) for k in (0, 1))
    text = f"{ours:.0f} s against {theirs:.0f} s: {theirs / ours:.1f} times as fast"
    return {
        f"{text} ({FACTOR} wanted)": theirs >= FACTOR * ours,
        f"no longer converged, or over 0.1 % dearer: {lost or 'none'}": not lost,
    }, runs[1::2]


def paper(journal: Path | None) -> dict[str, bool]:
    return contest(common.PAPER, journal)[0]


def random(journal: Path | None) -> dict[str, bool]:
    checks, runs = contest(range(40), journal)
    seconds, megabytes = (max(run[key] for run in runs) for key in ("seconds", "megabytes"))
    return checks | {
        f"the longest takes {seconds:.0f} s (a minute allowed)": seconds <= 60,
        f"the largest takes {megabytes:.0f} MB (1,000 allowed)": megabytes <= 1000,
    }


def front(_: Path | None) -> dict[str, bool]:
    seconds, costs = [], []
    for version in (RELEASE, OURS):
        flags = "--grid", 20, "--workers", 2
        seconds.append(
            commands.command(version, "front", "three-voices", *flags, limit=600)["seconds"]
        )
        found = od.load_front(commands.scratch("result.nc"))
        costs.append((found.theta * found.costs).sum(axis=1))
    ratio, excess = seconds[0] / seconds[1], costs[1] / costs[0] - 1
    return {
        f"{len(found)} points take {seconds[1]:.0f} s against {seconds[0]:.0f} s: {ratio:.1f} "
        f"times as fast ({FACTOR} wanted)": ratio >= FACTOR,
        f"{found.converged.sum()} converge": found.converged.all(),
        f"θ·J changes by {excess.min():.0e} to {excess.max():.0e} of itself": excess.max() < 1e-3,
    }


def first(_: Path | None) -> dict[str, bool]:
    checks = {}
    for game in ("evidence-ignored", "election-wide"):
        empty = str(commands.scratch(f"cache for {game}"))
        run = commands.command(OURS, "solve", game, limit=LIMIT, NUMBA_CACHE_DIR=empty)
        good = run["seconds"] < 30 and run["output"]["converged"]
        checks[f"{game}, compilation included: {run['seconds']:.0f} s (30 allowed)"] = good
    return checks


def main() -> None:
    studies = {study.__name__: study for study in (paper, random, front, first)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=studies, help=", ".join(studies))
    parser.add_argument("--journal", type=Path, help="a file of results, to resume from")
    options, checks = parser.parse_args(), {}
    commands.compile_both()
    for name in options.studies:
        checks |= {f"{name}: {text}": ok for text, ok in studies[name](options.journal).items()}
    common.conclude(checks)


if __name__ == "__main__":
    main()
