"""IPOPT: silent, warm-started, deaf to option files, and stoppable."""

import os
from functools import lru_cache
from typing import Any

import casadi as ca

from ..budget import Budget
from .transcription import Transcription

_OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the answer
    "bound_relax_factor": 0.0,
    "max_iter": 150,
    "acceptable_iter": 0,
    "nlp_scaling_method": "none",  # variables and costs arrive scaled
    "warm_start_init_point": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}


class _Watch(ca.Callback):
    """Ends a solve when its budget is spent. It takes no inputs, so it costs next to nothing."""

    def __init__(self) -> None:
        ca.Callback.__init__(self)
        self.budget = Budget()
        self.construct("watch", {})

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, _: int) -> ca.Sparsity:
        return ca.Sparsity(0, 0)

    def eval(self, _: Any) -> list[int]:
        return [int(self.budget.spent)]


def run(
    transcription: Transcription, budget: Budget, tol: float, barrier: float, **arguments: Any
) -> tuple[dict[str, ca.DM], bool]:
    """IPOPT's result, and whether it met `tol`. `barrier` is small for a start near the answer."""
    solver, watch = _solver(transcription, tol, barrier)
    watch.budget = budget
    result = solver(**arguments)
    # "success" would also cover statuses that have not met the tolerance.
    return result, solver.stats()["return_status"] == "Solve_Succeeded"


@lru_cache(maxsize=64)
def _solver(transcription: Transcription, tol: float, barrier: float) -> tuple[ca.Function, _Watch]:
    # Read when CasADi loads its OpenBLAS. The blocks are too small for threads to help.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    watch = _Watch()
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options = {
        **_OPTIONS,
        **{f"warm_start_{name}": min(1e-3, barrier**0.5 * 0.1) for name in pushes},
        "tol": tol,
        "mu_init": barrier,
    }
    solver = ca.nlpsol(
        "solver",
        "ipopt",
        transcription.nlp,
        {
            "ipopt": options,
            "print_time": False,
            "show_eval_warnings": False,
            "calc_lam_p": False,
            "no_nlp_grad": True,
            "iteration_callback": watch,
            **transcription.derivatives,
        },
    )
    return solver, watch
