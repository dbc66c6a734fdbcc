"""The direct method against the indirect one, on the paper's 15 games over the whole horizon."""

from typing import Any

import ocp_dissim as od

from . import common


def study(name: str) -> list[Any]:
    found = od.cross_validate(od.load_problem(name))
    both = found.direct.converged and found.indirect.converged
    differences = (found.cost_difference, found.x_difference, found.omega_difference)
    return [
        name,
        found.outcome,
        found.direct.status,
        found.indirect.status,
        found.restarted or "",
        *(f"{value:.0e}" if both else "" for value in differences),
    ]


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("names", nargs="*", default=common.PAPER)
    options = parser.parse_args()
    common.heading("Game", "Outcome", "Direct", "Indirect", "Restarted", "Δ costs", "Δ x", "Δ ω")
    for cells in common.isolated(study, options.names, options.jobs):
        common.row(cells)


if __name__ == "__main__":
    main()
