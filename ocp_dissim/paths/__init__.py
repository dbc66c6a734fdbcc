"""What solvers return: trajectories, their re-simulation, settings and status."""

from .deviation import Deviation
from .piecewise import Piecewise
from .result import Attempt, Solution, Step
from .settings import Settings
from .status import Status
from .trajectory import Trajectory, integrate, truthful

__all__ = [
    "Attempt",
    "Deviation",
    "Piecewise",
    "Settings",
    "Solution",
    "Status",
    "Step",
    "Trajectory",
    "integrate",
    "truthful",
]
