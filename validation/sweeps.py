"""A sweep of R for the election game against cold solves, and the figure of both questions."""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import ocp_dissim as od
from ocp_dissim.base.native import loops

from . import common

RADII = np.linspace(0.3, 1.5, 25)


def draw(whole: od.Sweep, windowed: od.Sweep, path: Path) -> None:
    figure = Figure(figsize=(13, 7), layout="constrained")
    for sweep, row in zip((whole, windowed), figure.subplots(2, 3, sharey="col"), strict=True):
        sweep.plot(ax=row)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="where to draw both questions")
    parser.add_argument("--workers", type=int)
    options, problem = parser.parse_args(), od.load_problem("election-medium")
    loops(2)
    sweep = od.sweep(problem, "kernel.radius", RADII, workers=options.workers)
    began = time.perf_counter()
    cold = [common.solve(problem.replace(kernel=od.Bump(radius))) for radius in RADII]
    seconds, apart, excess = time.perf_counter() - began, [], []
    common.heading("R", "Cold: status", "Σ J", "ε", "Sweep: status", "Σ J", "ε", "x(T) apart")
    for radius, alone in zip(RADII, cold, strict=True):
        rows = np.flatnonzero(sweep.values == radius)
        distances = np.abs(sweep.terminal[rows] - alone.x(problem.horizon)).max(axis=(1, 2))
        pair = alone, sweep.solutions[rows[distances.argmin()]]
        apart.append(distances.min())
        excess.append(sweep.costs[rows].sum(axis=1).min() / alone.costs.sum() - 1)
        cells = [(s.status, f"{s.costs.sum():.4f}", f"{s.epsilon:.0e}") for s in pair]
        common.row([f"{radius:.2f}", *cells[0], *cells[1], f"{apart[-1]:.0e}"])
    print(f"\nΣ J differs by {min(excess):+.1%} to {max(excess):+.1%}; x(T) by {max(apart):.2g}")
    if options.plot:
        draw(sweep, od.sweep(problem, "kernel.radius", RADII, window=0), options.plot)
    solved = set(sweep.values[sweep.converged])
    common.conclude(
        {
            f"{len(solved)} values converge, against {sum(s.converged for s in cold)}": all(
                radius in solved for radius, s in zip(RADII, cold, strict=True) if s.converged
            ),
            f"{sweep.seconds:.0f} s against {seconds:.0f} s": sweep.seconds < seconds,
        }
    )


if __name__ == "__main__":
    main()
