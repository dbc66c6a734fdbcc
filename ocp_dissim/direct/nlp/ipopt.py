"""IPOPT: silent, warm-started, deaf to option files, and stoppable."""

import os
import threading
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...base.arrays import Array
from ...base.budget import SOLVED, Budget, Options
from ...base.buffers import Call
from .transcription import Transcription

_INPUTS, _OUTPUTS = ca.nlpsol_in(), ca.nlpsol_out()
OPTIONS = {
    "sb": "yes",
    "print_level": 0,
    "option_file_name": "",  # or an ipopt.opt in the working folder would change the answer
    "bound_relax_factor": 0.0,
    # Newton's method needs fewer steps than this from here, unless it crawls along a flat valley.
    "acceptable_iter": 3,
    "acceptable_tol": 3e-5,
    "acceptable_constr_viol_tol": 1e-6,
    "acceptable_compl_inf_tol": 1e-7,
    "acceptable_obj_change_tol": 2e-7,
    "nlp_scaling_method": "none",  # variables and costs arrive scaled
    "warm_start_init_point": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 6,  # QAMD, which sets the dense rows of the means aside
    "fast_step_computation": "yes",
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# MUMPS holds a lock of its own as it works, which a forked child could never free. So a fork waits.
IN_IPOPT = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=IN_IPOPT.acquire, after_in_parent=IN_IPOPT.release, after_in_child=IN_IPOPT.release
    )
_LOUD = 5  # IPOPT's own default print level
_AMPLE = 20  # iterations; where the ration leaves fewer, a solve accepts this level instead
_THRIFTY = {
    "acceptable_iter": 2,
    "acceptable_tol": 1e-3,
    "acceptable_constr_viol_tol": 1e-5,
    "acceptable_compl_inf_tol": 2e-6,
    "acceptable_obj_change_tol": 2e-6,
}


class _Stage(NamedTuple):
    convexification: float
    barrier: float
    iterations: int
    inertia_free: bool = False
    line_search: str = "filter"
    thrifty: bool = False


# Newton's method from near by; if that drags on, a convexified Hessian; then Newton's again.
# Near a kernel's rim IPOPT's filter lets steps go round in circles, and a penalty does not.
# But that has no restoration phase: it gives up with "Invalid_Option", and the filter goes on.
_STAGES = (_Stage(0, 1e-6, 40, line_search="penalty"), _Stage(0.9, 1e-4, 100), _Stage(0, 1e-6, 60))
# Along a valley that is all but flat, correcting the inertia makes the last digits crawl.
_VALLEY, _NEARLY = _Stage(0, 1e-7, 30, inertia_free=True), 3e-3


class _Watch(ca.Callback):
    """Ends a stage that is out of budget or iterations. It sees only f, so it costs little."""

    def __init__(self) -> None:
        ca.Callback.__init__(self)
        self.begin(Budget(), _STAGES[0])
        self.construct("watch", {})

    def begin(self, budget: Budget, stage: _Stage) -> None:
        self._budget, self._stage = budget, stage
        self._values: list[float] = []

    def get_n_in(self) -> int:
        return int(ca.nlpsol_n_out())

    def get_sparsity_in(self, k: int) -> ca.Sparsity:
        return ca.Sparsity.scalar() if ca.nlpsol_out(k) == "f" else ca.Sparsity(0, 0)

    def eval(self, outputs: Any) -> list[int]:
        values = self._values
        values.append(float(outputs[_OUTPUTS.index("f")]))
        # With a convexified Hessian the tail is only linear, and Newton's method does it better.
        settled = self._stage.convexification and len(values) > 8
        settled = settled and max(values[-5:]) - min(values[-5:]) < 2e-3 * (
            max(values) - min(values)
        )
        return [int(settled or len(values) > self._stage.iterations or self._budget.spent)]


def minimise(
    transcription: Transcription,
    budget: Budget,
    tol: float,
    far: bool,
    parameters: Array,
    guess: dict[str, Any],
    bounds: dict[str, Array],
) -> tuple[dict[str, Array], bool]:
    """IPOPT's result, and whether it met `tol`. A `far` start skips the first of `_STAGES`."""
    statuses: list[str] = []

    def attempt(stage: _Stage, start: dict[str, Any]) -> tuple[dict[str, Array], float]:
        p = np.append(parameters[:-1], stage.convexification)
        stage = stage._replace(thrifty=budget.iterations.left < _AMPLE * transcription.size)
        result, residual, status = run(transcription, budget, tol, stage, p=p, **start, **bounds)
        statuses.append(status)
        return result, residual

    for stage in _STAGES[far:]:
        result, residual = attempt(stage, guess)
        if not residual or budget.spent or not np.isfinite(result["x"]).all():
            break
        guess = {f"{name}0": result[name] for name in ("x", "lam_g", "lam_x")}
        if residual < _NEARLY and not stage.convexification:
            finished, left = attempt(_VALLEY, guess)
            if not left:
                result, residual = finished, left
                break
    budget.log.note(statuses[-1], 0)
    return result, not residual


def run(
    transcription: Transcription, budget: Budget, tol: float, stage: _Stage, **arguments: Any
) -> tuple[dict[str, Array], float, str]:
    """The result; its residual, which is 0 if it met `tol` or the acceptable level; its status."""
    key = tol, stage, (("print_level", _LOUD),) * budget.verbose + budget.ipopt
    if key not in transcription.solvers:
        transcription.solvers[key] = _solver(transcription, *key)
    solver, watch = transcription.solvers[key]
    watch.begin(budget, stage)
    call = Call(solver, *map(arguments.get, _INPUTS))
    with IN_IPOPT, budget.signals.deferred():
        call.run()
    result, stats = dict(zip(_OUTPUTS, call.outputs, strict=True)), call.buffer.stats()
    status, iterations = stats["return_status"], stats.get("iter_count", 0)
    budget.iterations.left -= transcription.size * iterations
    budget.log.note(None, iterations)
    # "success" would also cover a point that is merely feasible.
    if status in SOLVED:
        return result, 0.0, status
    steps = stats.get("iterations", {})  # empty if it failed at the start
    last = [(steps.get(name) or [np.inf])[-1] for name in ("inf_pr", "inf_du")]
    return result, max(tol, *last), status


def _solver(
    transcription: Transcription, tol: float, stage: _Stage, own: Options
) -> tuple[ca.Function, _Watch]:
    # Read when CasADi loads its OpenBLAS. The blocks are too small for threads to help.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    watch = _Watch()
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options = {
        **OPTIONS,
        **(_THRIFTY if stage.thrifty else {}),
        **{f"warm_start_{name}": min(1e-3, stage.barrier**0.5 * 0.1) for name in pushes},
        "tol": tol,
        "mu_init": stage.barrier,
        "line_search_method": stage.line_search,
        "neg_curv_test_tol": 1e-12 * stage.inertia_free,
        **dict(own),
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
