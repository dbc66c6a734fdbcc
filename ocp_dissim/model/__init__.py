"""The game as frozen data: agents, kernels, action sets and information."""

from .actions import ActionSet, Ball, Box, Polytope, Simplex
from .game import Problem
from .kernels import Bump, Constant, FormulaKernel, Gaussian, Kernel

__all__ = [
    "ActionSet",
    "Ball",
    "Box",
    "Bump",
    "Constant",
    "FormulaKernel",
    "Gaussian",
    "Kernel",
    "Polytope",
    "Problem",
    "Simplex",
]
