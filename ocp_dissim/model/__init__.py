"""The game as frozen data: agents, kernels, action sets and information."""

from .actions import ActionSet, Ball, Box, Polytope, Simplex
from .concept import CONCEPTS, Coalitions, Concept, Nash, Objective, Pareto
from .game import Game
from .kernels import Bump, Constant, FormulaKernel, Gaussian, Kernel

__all__ = [
    "CONCEPTS",
    "ActionSet",
    "Ball",
    "Box",
    "Bump",
    "Coalitions",
    "Concept",
    "Constant",
    "FormulaKernel",
    "Game",
    "Gaussian",
    "Kernel",
    "Nash",
    "Objective",
    "Pareto",
    "Polytope",
    "Simplex",
]
