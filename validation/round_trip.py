"""Write each of the paper's games to CSV, and verify that file as another program's profile."""

from pathlib import Path
from tempfile import TemporaryDirectory

import ocp_dissim as od

from . import common


def study(name: str) -> tuple[float, float, float, float]:
    solution = common.solve(od.load_problem(name))
    with TemporaryDirectory() as folder:
        solution.save(Path(folder) / "profile.csv")
        foreign = od.verify(Path(folder) / "profile.csv", solution.problem)
    return od.verify(solution).epsilon, foreign.epsilon, foreign.sampling_error, foreign.seconds


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("names", nargs="*", default=common.PAPER)
    options, checks = parser.parse_args(), {}
    common.heading("Game", "ε", "ε from CSV", "Sampling error", "s")
    runs = common.isolated(study, options.names, options.jobs)
    for name, (own, foreign, error, seconds) in zip(options.names, runs, strict=True):
        common.row([name, f"{own:.1e}", f"{foreign:.1e}", f"{error:.1e}", f"{seconds:.0f}"])
        checks[f"{name}: the same ε to within the sampling error"] = abs(own - foreign) <= error
    common.conclude(checks)


if __name__ == "__main__":
    main()
