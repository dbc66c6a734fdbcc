"""The paper's 15 experiments as windowed games, and the outcomes expected of them.

The paper gives T only for the election, and never τ. These were chosen so that its written
descriptions hold. The outcomes come from a separate program.
"""

from typing import Any, NamedTuple

import numpy as np

TAU = 2e-4


class Experiment(NamedTuple):
    figure: int
    horizon: float
    window: float
    outcome: Any  # x(T)

    @property
    def tolerance(self) -> float:
        return 0.02 if self.window else 1e-4

    def miss(self, solution: Any) -> float:
        end = solution.x(self.horizon)[0]
        return float(np.abs((end[:, 0] if end.shape[1] == 1 else end) - self.outcome).max())


EXPERIMENTS = {
    "persuasive-extremes": Experiment(1, 10, 0, [-1] * 2 + [0] * 6 + [1] * 2),
    "persuasive-centre": Experiment(1, 10, 0, [-1] * 4 + [0] * 2 + [1] * 4),
    "conformers-and-persuaders": Experiment(2, 50, 0, 0.64973),
    # From the separate integration in tests/test_windows.py.
    "election-wide": Experiment(3, 8, 0, [0.66992, 0.29736]),
    "election-narrow": Experiment(4, 8, 0, [[1, 1], [1, 1], [1, -0.99977], [-0.99984, -0.99962]]),
    "election-medium": Experiment(5, 8, 0, [[1, 1]] * 3 + [[-0.99985, -0.99973]]),
    "evidence": Experiment(6, 10, TAU, [0.002] * 3 + [1] * 2),
    "evidence-ignored": Experiment(7, 10, 0, [0.19306, 0.19306, 0.5, 0.80694, 0.80694]),
    "evidence-truthful": Experiment(8, 20, TAU, 0.98),
    "evidence-truthful-strong": Experiment(8, 20, TAU, 1),
    "evidence-skewed": Experiment(9, 10, TAU, [0] * 5 + [1] * 2),
    "evidence-skewed-strong": Experiment(9, 10, TAU, [0] * 5 + [1] * 2),
    "graded-influence": Experiment(10, 10, 0, 0.466),
    "leaders-symmetric": Experiment(11, 10, 0, [-0.54479] * 3 + [0] + [0.54479] * 3),
    "leaders-asymmetric": Experiment(12, 40, 0, 0.7169),
}
