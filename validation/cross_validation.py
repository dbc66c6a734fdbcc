"""The direct method against the indirect one, over the whole horizon.

`paper` takes the paper's 15 games. `random` takes 40 that did not guide the design, half of them
teams; there a solve is stopped once it is far too late to count. Seconds are those of one core.
"""

import time
from typing import Any

import ocp_dissim as od

from . import common
from .samples import small_game

SEEDS, SECONDS = range(4000, 4040), 60
# The games, and how many must be confirmed in time: at all, and with no restart.
STUDIES = {"paper": (common.PAPER, 13, 8), "random": (SEEDS, 32, 0)}


def compared(game: str | int) -> dict[str, Any]:
    named = isinstance(game, str)
    problem = od.load_problem(game) if named else small_game(game, cooperative=game % 4 > 1)
    began = time.process_time()
    found = od.cross_validate(problem, time_limit=None if named else 1.5 * SECONDS)
    return {
        "outcome": found.outcome,
        "statuses": [found.direct.status, found.indirect.status],
        "restarted": found.restarted,
        "searched": "search" in found.starts["indirect"],
        "differences": [found.cost_difference, found.x_difference, found.omega_difference],
        "seconds": time.process_time() - began,
    }


def main() -> None:
    parser = common.parser(__doc__, resumes=True)
    parser.add_argument("study", choices=STUDIES)
    options = parser.parse_args()
    games, wanted, unaided = STUDIES[options.study]
    runs = common.resumed(compared, games, options.journal, options.jobs)
    common.heading("Game", "Outcome", "Indirect start", "Restarted", "Δ costs", "Δ x", "Δ ω", "s")
    for game, run in zip(games, runs, strict=True):
        both = set(run["statuses"]) == {"converged"}
        start = "search" if run["searched"] else "short horizon"
        common.row(
            [
                game,
                run["outcome"] if both else f"{run['outcome']} ({', '.join(run['statuses'])})",
                "" if run["restarted"] == "indirect" else start,
                run["restarted"] or "",
                *(f"{value:.0e}" if both else "" for value in run["differences"]),
                f"{run['seconds']:.0f}",
            ]
        )
    confirmed = [run for run in runs if run["outcome"] in ("agree", "two_solutions")]
    quick = [run for run in confirmed if run["seconds"] < SECONDS]
    alone = sum(not run["restarted"] for run in quick)
    common.conclude(
        {
            f"{len(confirmed)} are confirmed, {len(quick)} in time": len(quick) >= wanted,
            f"{alone} of those with no restart": alone >= unaided,
            "none disagrees": all(run["outcome"] != "disagree" for run in runs),
        }
    )


if __name__ == "__main__":
    main()
