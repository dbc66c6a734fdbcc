"""Functions of time: piecewise polynomials, re-simulation, and the records that hold them."""

from .piecewise import Piecewise
from .records import Assessment, Result, Status, Step, Tally
from .settings import Settings
from .simulation import Feedback, integrate, truthful
from .trajectory import Deviation, Trajectory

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
