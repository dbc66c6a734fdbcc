"""Sizes past which input is refused, before anything large is allocated."""

from .errors import ProblemError

PROBLEM_FILE_BYTES = 20_000_000
TABLE_FILE_BYTES = 200_000_000
RESULT_BYTES = 2_000_000_000
MAGNITUDE = 1e12  # squares and sums of larger numbers swamp everything else
JUDGMENTS = 2_000  # N·d
POLYTOPE_FACES = 1_000
HORIZON = 100_000
MESH_INTERVALS = 5_000
KERNEL_TERMS = 50_000  # pairs with a weight × d²; window 0 needs no derivatives, and is exempt
WINDOWS = 2_000_000
WINDOW_VALUES = 40_000_000  # windows × N·d
GRID_POINTS = 20_000
WORKERS = 512
FORMULA_LENGTH = 4_000
FORMULA_DEPTH = 60
FORMULA_EXPONENT = 100


def require_within(what: str, size: float, limit: int, fix: str) -> None:
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e15 else "over 10^15"
        raise ProblemError(f"{what} is {shown}, above the limit of {limit:,}; {fix}")
