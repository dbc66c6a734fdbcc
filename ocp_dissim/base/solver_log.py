"""What a user asks of IPOPT, and what IPOPT has reported since the last step of the history."""

from dataclasses import dataclass

SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")

Options = tuple[tuple[str, str | int | float], ...]


@dataclass
class SolverLog:
    """`status` is that of the first NLP that failed, or else of the last."""

    status: str | None = None
    iterations: int = 0

    def note(self, status: str | None, iterations: int) -> None:
        if status is not None and self.status in (None, *SOLVED):
            self.status = status
        self.iterations += iterations

    def taken(self) -> tuple[str | None, int]:
        so_far, self.status, self.iterations = (self.status, self.iterations), None, 0
        return so_far
