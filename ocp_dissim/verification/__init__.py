"""Is a profile really an equilibrium? And do the two methods agree?"""

from .compare import Comparison, cross_validate
from .entry import verify
from .report import Report, Verdict

__all__ = ["Comparison", "Report", "Verdict", "cross_validate", "verify"]
