"""Is a profile really an equilibrium? And do the two methods agree?"""

from .claims import check_claim
from .comparison import Comparison, compare
from .conditions import SecondOrder
from .report import Report, Source, Verdict

__all__ = ["Comparison", "Report", "SecondOrder", "Source", "Verdict", "check_claim", "compare"]
