"""Is a profile really an equilibrium?"""

from .claims import check_claim
from .report import Examination, Figures, Source, Verdict

__all__ = ["Examination", "Figures", "Source", "Verdict", "check_claim"]
