"""The indirect method: the adjoint equations, Φ and Ψ, extremals and the second variation.

It shares no code with the direct method and calls no optimiser, so each can check the other.
"""

from .candidates import candidates, was_searched
from .windows import Runs

__all__ = ["Runs", "candidates", "was_searched"]
