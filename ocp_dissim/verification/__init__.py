"""Is a profile really an equilibrium?"""

from .claims import check_claim
from .report import Figures, Report, Source, Verdict

__all__ = ["Figures", "Report", "Source", "Verdict", "check_claim"]
