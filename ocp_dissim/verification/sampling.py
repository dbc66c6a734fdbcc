"""How far giving a profile by samples may have moved its ε."""

import numpy as np

from ..paths import integrate
from ..paths.sampling import Samples
from .conditions import Conditions
from .report import Report


def sampling_error(report: Report, samples: Samples) -> float:
    """Drop every other sample and see how the costs move; a gain is the difference of two.

    The samples also set the mesh of the search, so what that leaves ungained counts too.
    """
    times, values, step = samples
    played, twice = report.trajectory, np.diff(times) == 0
    keep = (np.arange(len(times)) % 2 == 0) | np.append(twice, True) | np.append(True, twice)
    coarse = integrate(played.game, Samples(times[keep], values[keep], step).profile)
    moved = played.game.concept.weights @ (coarse.shifted_costs - played.shifted_costs)
    left = 0.0
    if (best := report.deviation) is not None and not report.windows:
        with np.errstate(all="ignore"):
            left = Conditions(best.played).gaps().integrals[best.agent or 0]
    return float(2 * np.abs(moved).max() + left) / played.scale
