"""Draw the paper's 12 figures, and test its outcomes and its ten stylized facts."""

from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

import ocp_dissim as od
from ocp_dissim.api.view import unwrap
from ocp_dissim.plotting import canvas, curves

from . import common
from .experiments import EXPERIMENTS
from .facts import FACTS


def windowed(name: str) -> tuple[od.Solution, float]:
    experiment = EXPERIMENTS[name]
    problem = od.load_problem(name).replace(horizon=experiment.horizon)
    return common.solve(problem, window=experiment.window), common.peak_megabytes()


def whole(name: str) -> od.Solution:
    return common.solve(od.load_problem(name))


def draw(number: int, rows: list[list[tuple[str, od.Solution]]], folder: Path) -> None:
    """One row per experiment, and one column per question."""
    speeds = number == 7  # the paper's figure 7 also shows x'
    columns = len(rows[0])
    figure = canvas.new_figure(
        f"Figure {number}", 1.6 + 4.4 * columns, 0.5 + 3 * (len(rows) + speeds)
    )
    grid = figure.subplots(len(rows) + speeds, columns, squeeze=False)
    for panels, row in zip(grid, rows, strict=False):
        for axes, (name, solution) in zip(panels, row, strict=True):
            result = unwrap(solution)
            if solution.problem.n_topics == 2:
                curves.in_plane(axes, result.trajectory)
            else:
                curves.in_time(axes, result.trajectory, 0)
            axes.set_title(f"{name}\n{result.title}".replace(" (not", "\n(not"), fontsize=9)
    for axes, (_, solution) in zip(grid[-1], rows[0] * speeds, strict=False):
        curves.velocities(axes, unwrap(solution).trajectory, 0)
    canvas.legend(figure, curves.keys(unwrap(rows[0][0][1].problem)))
    canvas.finish(figure, folder / f"figure-{number:02}.png")


def main() -> None:
    parser = common.parser(__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the figures")
    parser.add_argument("--whole-horizon", action="store_true", help="draw those answers beside")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)

    common.heading("Figure", "Experiment", "T", "τ", "Status", "x(T) off by", "s", "MB")
    solutions: dict[str, Any] = {}
    checks, largest = {}, 0.0
    runs = common.isolated(windowed, EXPERIMENTS, options.jobs)
    for (name, experiment), (solution, megabytes) in zip(EXPERIMENTS.items(), runs, strict=True):
        solutions[name], miss, largest = (
            solution,
            experiment.miss(solution),
            max(largest, megabytes),
        )
        checks[f"{name} ends within {experiment.tolerance:g}"] = miss <= experiment.tolerance
        checks[f"{name} converges"] = solution.converged
        setting = [experiment.figure, name, experiment.horizon, f"{experiment.window:g}"]
        common.row(
            [
                *setting,
                solution.status,
                f"{miss:.0e}",
                f"{solution.seconds:.1f}",
                f"{megabytes:.0f}",
            ]
        )
    seconds = np.sum([solution.seconds for solution in solutions.values()])
    checks[f"all take {seconds:.0f} s, under 3 minutes"] = seconds < 180
    checks[f"the largest takes {largest:.0f} MB, under 500"] = largest < 500

    common.heading("Fact", "Criterion", "Measured", "Holds")
    for number, fact in enumerate(FACTS, 1):
        holds, measured = fact(solutions.__getitem__)
        checks[f"stylized fact {number}"] = holds
        common.row(
            [
                f"{number}. {fact.__name__.replace('_', ' ')}",
                fact.__doc__,
                measured,
                "yes" if holds else "NO",
            ]
        )

    columns = [solutions]
    if options.whole_horizon:
        columns.append(
            dict(zip(EXPERIMENTS, common.isolated(whole, EXPERIMENTS, options.jobs), strict=True))
        )
    for number, names in groupby(EXPERIMENTS, lambda name: EXPERIMENTS[name].figure):
        draw(number, [[(name, column[name]) for column in columns] for name in names], options.out)
    common.conclude(checks)


if __name__ == "__main__":
    main()
