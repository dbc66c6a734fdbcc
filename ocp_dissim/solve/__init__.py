"""Picks the method, chains windows for either one, and gives the result its status."""

from .dispatch import run

__all__ = ["deviate", "run"]
