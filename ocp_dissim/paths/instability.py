"""How much a profile, played in open loop, magnifies an error in a judgment."""

from collections.abc import Callable

import numpy as np

from ..base.arrays import Array

# In powers of ten: above the first, re-simulation needs all its accuracy; above the second, even
# rounding errors would lead a judgment off its path.
UNSTABLE, UNPLAYABLE = 5, 11
_NUDGE = 1e-6


def instability(
    widths: Array, x: Array, velocity: Callable[[Array], Array], length: float
) -> float:
    """In powers of ten, over the worst stretch. `x` is (step, agent, topic), in the steps' middles.

    It is exact for one topic, and otherwise an upper estimate.
    """
    # A judgment's velocity depends on no other judgment, so all can be moved at once.
    size, unmoved = _NUDGE * length, velocity(x)
    moved = [velocity(x + size * axis) - unmoved for axis in np.eye(x.shape[-1])]
    jacobian = np.nan_to_num(np.stack(moved, axis=-1) / size, posinf=0, neginf=0)
    symmetric = (jacobian + jacobian.swapaxes(-1, -2)) / 2
    rates = symmetric[..., 0, 0] if len(moved) == 1 else np.linalg.eigvalsh(symmetric)[..., -1]
    growth = np.cumsum(widths[:, None] * rates, axis=0)
    lowest = np.minimum(np.minimum.accumulate(growth), 0)
    return float((growth - lowest).max() / np.log(10))
