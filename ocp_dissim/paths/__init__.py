"""What solvers return: trajectories, their re-simulation, settings and status."""

from .deviation import Deviation
from .piecewise import Piecewise
from .records import Assessment, Result, Step
from .result import Solution
from .settings import Settings
from .status import Status
from .trajectory import Trajectory, integrate, truthful

__all__ = [
    "Assessment",
    "Deviation",
    "Piecewise",
    "Result",
    "Settings",
    "Solution",
    "Status",
    "Step",
    "Trajectory",
    "integrate",
    "truthful",
]
