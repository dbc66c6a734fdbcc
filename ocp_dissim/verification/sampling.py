"""How far giving a profile by samples may have moved its ε."""

import numpy as np

from ..base.arrays import Array
from ..paths import Piecewise, integrate
from .conditions import Conditions
from .report import Report


def sampling_error(report: Report, times: Array, values: Array, step: bool) -> float:
    """Drop every other sample and see how the costs move; a gain is the difference of two.

    The samples also set the mesh of the search, so what that leaves ungained counts too.
    """
    played, twice = report.trajectory, np.diff(times) == 0
    keep = (np.arange(len(times)) % 2 == 0) | np.append(twice, True) | np.append(True, twice)
    coarse = integrate(played.problem, Piecewise.polygon(times[keep], values[keep], step=step))
    moved = played.problem._concept.weights @ (coarse._shifted_costs - played._shifted_costs)
    left = 0.0
    if (best := report.deviation) is not None and not report.windows:
        with np.errstate(all="ignore"):
            left = Conditions(best).gaps().integrals[best.agent or 0]
    return float(2 * np.abs(moved).max() + left) / played._scale
