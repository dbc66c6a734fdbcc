"""Is a profile really an equilibrium?"""

from .claims import as_result, check_claim
from .report import Examination, Figures, Source, Verdict

__all__ = ["Examination", "Figures", "Source", "Verdict", "as_result", "check_claim"]
