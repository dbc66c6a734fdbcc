"""The cost of a front: warm points against cold ones, and two workers against one."""

import numpy as np

import ocp_dissim as od

from . import common


def main() -> None:
    problem = od.load_problem("three-voices")
    front = od.sweep_front(problem, 12, workers=2)
    weighted = front.theta @ front.costs.T
    beaten = (weighted.diagonal() - weighted.min(axis=1)).max()
    stages = [{step.stage for step in solution.history} for solution in front.solutions]
    warm = np.mean(
        [s.seconds for s, seen in zip(front.solutions, stages, strict=True) if "search" not in seen]
    )
    some = front.solutions[::3]
    cold = [common.solve(solution.problem) for solution in some]
    lost = max(
        point.problem.theta @ (point.costs - own.costs) / (own.problem.theta @ own.costs)
        for point, own in zip(some, cold, strict=True)
    )
    alone = np.mean([solution.seconds for solution in cold])
    one, two = (od.sweep_front(problem, 20, workers=count) for count in (1, 2))
    apart, speed = np.abs(one.costs - two.costs).max(), one.seconds / two.seconds
    common.conclude(
        {
            f"{front.converged.sum()} of 55 points converge": front.converged.all(),
            f"they take {front.seconds:.0f} s, under a minute": front.seconds < 60,
            f"no point is beaten under its own θ by more than {beaten:.0e}": beaten <= 1e-6,
            f"nor by a cold solve by more than {lost:.0e} of θ·J": lost <= 1e-3,
            f"a warm point takes {warm:.2f} s, at most a fifth of a cold {alone:.2f} s": 5 * warm
            <= alone,
            f"two workers are {speed:.2f} times as fast as one, in {one.seconds:.0f} s": speed
            >= 1.6,
            f"their costs differ by {apart:.0e}": apart <= 1e-6,
        }
    )


if __name__ == "__main__":
    main()
