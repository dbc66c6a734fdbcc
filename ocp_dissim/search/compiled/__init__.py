"""The search's inner loops, which run as machine code, and the flat arrays that they work on.

Judgments are in units of `Game.length` here, and costs in units of its square.
"""

from ...base.budget import Budget
from ...base.native import Library, library


def loops(topics: int, budget: Budget | None = None) -> Library:
    return library(__name__, topics, budget)
