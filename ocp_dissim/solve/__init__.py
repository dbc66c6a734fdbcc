"""Picks the method, chains windows for either one, and gives the result its status."""

from .dispatch import require_solvable, run

__all__ = ["deviate", "require_solvable", "run"]
