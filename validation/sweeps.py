"""Against cold solves: a sweep of R for the election game, or with --map a map of two wells."""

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


def wells(zeta: float, middle: float) -> od.Problem:
    """The game of the manual's page on sweeps."""
    kernel, information = od.Gaussian(0.8), "(xbar^2 - 0.25)^2"
    x0, delta = [-0.1, middle, 0.1], [0.3, 0.2, 0.3]
    return od.Problem(x0, delta, 1.5, zeta=zeta, kernel=kernel, information=information)


def compare_map(plot: Path | None, workers: int | None) -> dict[str, bool]:
    """A cold solve matches if it is one of the equilibria that the map has in its cell."""
    axes = np.linspace(-0.9, 0.9, 10), np.linspace(0.1, 2.8, 10)
    found = od.sweep(wells(3, 0), ("x0[1]", "zeta"), axes, workers=workers)
    if plot:
        found.plot(plot)
    apart, several = [], 0
    for value in np.unique(found.values, axis=0):
        rows = found.costs[(found.values == value).all(axis=1)]
        cold = common.solve(wells(value[1], value[0])).costs
        apart.append(np.abs(rows - cold).max(axis=1).min() / np.abs(cold).max())
        several += len(rows) > 1
    print(f"{several} cells have several equilibria; the map took {found.seconds:.0f} s")
    return {
        f"{found.converged.sum()} of {len(found)} rows converge": found.converged.all(),
        f"cold solves match to {max(apart):.0e} of the largest cost": max(apart) < 1e-5,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, help="where to draw both questions, or the map")
    parser.add_argument("--map", action="store_true")
    parser.add_argument("--workers", type=int)
    options, problem = parser.parse_args(), od.load_problem("election-medium")
    if options.map:
        common.conclude(compare_map(options.plot, options.workers))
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
