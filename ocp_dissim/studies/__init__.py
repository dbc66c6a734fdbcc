"""Pareto fronts: grids of weights, their parallel solution, and dominance."""

from .result import Front
from .sweep import sweep_front

__all__ = ["Front", "sweep_front"]
