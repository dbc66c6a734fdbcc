"""How a solve ended."""

from enum import StrEnum


class Status(StrEnum):
    """Why a solve stopped. `message` gives the cause and what to try."""

    CONVERGED = "converged"
    DEVIATION_FOUND = "deviation_found"
    NO_EQUILIBRIUM_FOUND = "no_equilibrium_found"
    MESH_TOO_COARSE = "mesh_too_coarse"
    SUBPROBLEM_FAILED = "subproblem_failed"
    DIVERGED = "diverged"
    WINDOW_FAILED = "window_failed"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    STATIONARY = "stationary"

    @property
    def message(self) -> str:
        return _MESSAGES[self]


_MESSAGES = {
    Status.CONVERGED: "converged, and no profitable deviation was found",
    Status.STATIONARY: (
        "stationary; no deviation was looked for, so there may be a better profile. Raise the "
        "effort to look"
    ),
    Status.DEVIATION_FOUND: (
        "the iteration settled, but a deviation pays; give this result as the guess of the direct "
        "method, or try another seed"
    ),
    Status.NO_EQUILIBRIUM_FOUND: (
        "no pure equilibrium turned up, and there may be none; this is the profile with the least "
        "ε. Try another seed, or a guess"
    ),
    Status.MESH_TOO_COARSE: (
        "the discretisation error stayed above tol on the finest mesh allowed; raise tol or "
        "shorten the horizon"
    ),
    Status.SUBPROBLEM_FAILED: (
        "IPOPT could not solve a subproblem; check that the kernel and λ are smooth, or try "
        "another seed or a guess"
    ),
    Status.DIVERGED: (
        "the indirect iteration diverged; try the direct method, its result as the guess, or a "
        "shorter horizon"
    ),
    Status.WINDOW_FAILED: "a window did not converge; try a shorter window or the other method",
    Status.TIME_LIMIT: (
        "the time limit ran out; this is the best profile so far. Raise the limit, or give this "
        "result as the guess"
    ),
    Status.INTERRUPTED: "interrupted; this is the best profile so far. Go on with it as the guess",
}


# Those of a solve that did all that its effort asks.
FINISHED = (Status.CONVERGED, Status.STATIONARY)
