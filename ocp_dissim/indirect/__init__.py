"""The indirect method: the adjoint equations, Φ and Ψ, extremals and the second variation.

It shares only the model with the direct method, and calls no optimiser, so each checks the other.
Start at `candidates.py`, the driver. `equations.py` states the optimality system.
"""

from .candidates import candidates
from .windows import WindowBatches

__all__ = ["WindowBatches", "candidates"]
