"""How coarsely numbers were rounded before they reached us."""

import numpy as np

from .arrays import Array

SINGLE_PRECISION = 1e-6  # how far a few steps of arithmetic in float32 may leave a number
_MOST_DIGITS = 9


def rounding(values: Array) -> float:
    """Half a unit in the last digit of the largest, by the fewest digits that give them all."""
    sizes = np.abs(values[np.abs(values) > 1e-100])
    if not sizes.size:
        return 0.0
    units = 10.0 ** np.floor(np.log10(sizes * (1 + 1e-12)))
    single = bool((sizes.astype(np.float32) == sizes).all())
    noise = float(np.finfo(np.float32 if single else float).eps)
    for decimals in range(_MOST_DIGITS):
        if np.allclose((sizes / units).round(decimals), sizes / units, rtol=4 * noise, atol=0):
            return float(max(units.max() / 10**decimals / 2, noise * sizes.max()))
    return float(noise * sizes.max())
