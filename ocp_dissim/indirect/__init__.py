"""The indirect method: the adjoint equations, the fixed point of Φ or Ψ, and the second variation.

It shares no code with the direct method and calls no optimiser, so each can check the other.
"""

from .horizon import solve
from .windows import Runs

__all__ = ["Runs", "solve"]
