"""Functions of time: piecewise polynomials, re-simulation, and the records that hold them."""

from .controls import Feedback
from .deviation import Deviation
from .piecewise import Piecewise
from .records import Assessment, Result, Step, Tally
from .settings import Settings
from .status import Status
from .trajectory import Trajectory, integrate, truthful

__all__ = [
    "Assessment",
    "Deviation",
    "Feedback",
    "Piecewise",
    "Result",
    "Settings",
    "Status",
    "Step",
    "Tally",
    "Trajectory",
    "integrate",
    "truthful",
]
