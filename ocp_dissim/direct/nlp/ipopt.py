"""The interface to IPOPT: a warm-started solve in stages, and a check of users' own options."""

import io
import os
import re
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from ...base.arrays import Array, shown
from ...base.budget import SOLVED, Budget, Options
from ...base.buffers import Call
from ...base.errors import ProblemError
from .transcription import MAX_CACHED_SIZE, Transcription

USUAL_TOL = 1e-8
_INPUTS, _OUTPUTS = ca.nlpsol_in(), ca.nlpsol_out()
_OPTIONS = {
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
    # METIS's nested dissection cuts the horizon at the breaks. An ordering by minimum degree may
    # follow one agent through all of time instead, and then takes up to 50 times as long.
    "mumps_pivot_order": 5,
    "fast_step_computation": "yes",
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
}
# MUMPS holds a lock of its own as it works, which a forked child could never free. So a fork waits.
_IN_IPOPT = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_IN_IPOPT.acquire,
        after_in_parent=_IN_IPOPT.release,
        after_in_child=_IN_IPOPT.release,
    )
_REFUSALS = ("Invalid_Option", "Unrecoverable_Exception")  # as when a linear solver is missing
_MANUAL = {"print_options_documentation": "yes", "print_advanced_options": "yes", "print_level": 5}
_VERBOSE = (("print_level", 5),)  # IPOPT's own default


class _Stage(NamedTuple):
    barrier: float  # the first value of IPOPT's barrier parameter
    iterations: int
    convexification: float = 0  # the share of the dynamics' concavity taken out of the Hessian
    line_search: str = "filter"
    options: Options = ()  # IPOPT's, where they differ from the usual ones


# Each stage goes on from where the one before it failed. The first has a penalty line search,
# because in unstable dynamics the filter lets steps cycle. A penalty has no restoration phase, so
# that stage may give up with "Invalid_Option".
_STAGES: tuple[_Stage, ...] = (
    _Stage(barrier=1e-6, iterations=40, line_search="penalty"),
    _Stage(barrier=1e-4, iterations=100, convexification=0.9),
    _Stage(barrier=1e-6, iterations=60),
)
# A start may break the constraints, and a penalty line search is slow to mend that.
_CONSTRAINED_STAGES = (_Stage(barrier=1e-6, iterations=250), *_STAGES[1:])
# An NLP that is not `affordable` ends as soon as it is feasible and its cost has stopped falling.
# What it leaves is a crawl along a flat valley, which the Hamiltonian gap then accounts for.
_EARLY_END = ("acceptable_tol", 3e-3), ("acceptable_compl_inf_tol", 1e-5), ("acceptable_iter", 2)
_BRIEF_STAGES = tuple(
    stage._replace(options=_EARLY_END)
    for stage in (_STAGES[0]._replace(iterations=15), *_STAGES[1:])
)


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
        settled = False
        if self._stage.convexification and len(values) > 8:
            settled = max(values[-5:]) - min(values[-5:]) < 2e-3 * (max(values) - min(values))
        return [int(settled or len(values) > self._stage.iterations or self._budget.spent)]


def minimise(
    transcription: Transcription,
    budget: Budget,
    tol: float,
    parameters: Array,
    guess: dict[str, Any],
    bounds: dict[str, Array],
) -> tuple[dict[str, Array], bool]:
    """IPOPT's result, and whether it met `tol`."""
    if budget.iterations.spent:
        tol = max(tol, USUAL_TOL)
    stages: tuple[_Stage, ...]
    if tol < USUAL_TOL:
        stages = (_polishing(tol),)
    elif not affordable(transcription, budget):
        stages = _BRIEF_STAGES
    else:
        stages = _CONSTRAINED_STAGES if transcription.constrained else _STAGES
    # Moving switches get one stage only, since the caller can hold them and go on.
    moving = transcription.shifts.stop > transcription.shifts.start
    for stage in stages[: 1 if moving else None]:
        p = np.append(parameters[:-1], stage.convexification)
        result, status = run(transcription, budget, tol, stage, p=p, **guess, **bounds)
        if status in SOLVED or budget.spent or not np.isfinite(result["x"]).all():
            break
        guess = {f"{name}0": result[name] for name in ("x", "lam_g", "lam_x")}
    budget.log.note(status, 0)
    return result, status in SOLVED  # "success" would also cover a point that is merely feasible


def _polishing(tol: float) -> _Stage:
    """For a tolerance below the usual one, which is asked only from a solution nearby.

    It follows a flat valley to nearly that tolerance. Short intervals have little curvature, so a
    correction of the inertia must fade quickly.
    """
    nearly = ("acceptable_tol", 100 * tol), ("acceptable_compl_inf_tol", 100 * tol)
    return _Stage(1e-9, iterations=30, options=(*nearly, ("perturb_dec_fact", 0.1), ("max_soc", 0)))


def affordable(transcription: Transcription, budget: Budget) -> bool:
    """Whether the budget could bear a first stage that fails."""
    return transcription.size * _STAGES[0].iterations < budget.iterations.left


def run(
    transcription: Transcription, budget: Budget, tol: float, stage: _Stage, **arguments: Any
) -> tuple[dict[str, Array], str]:
    """Return one stage's result and status."""
    key = tol, stage, (_VERBOSE if budget.verbose else ()) + budget.ipopt
    if key not in transcription.solvers:
        if transcription.size > MAX_CACHED_SIZE:  # each solver holds on to its factors
            transcription.solvers.clear()
        transcription.solvers[key] = _solver(transcription, *key)
    solver, watch = transcription.solvers[key]
    watch.begin(budget, stage)
    call = Call(solver, *map(arguments.get, _INPUTS))
    with _IN_IPOPT, budget.signals.deferred():
        call.run()
    result, stats = dict(zip(_OUTPUTS, call.outputs, strict=True)), call.buffer.stats()
    status, iterations = stats["return_status"], stats.get("iter_count", 0)
    budget.iterations.left -= transcription.size * iterations
    budget.log.note(None, iterations)
    return result, status


def _solver(
    transcription: Transcription, tol: float, stage: _Stage, own: Options
) -> tuple[ca.Function, _Watch]:
    # CasADi reads this when it loads its OpenBLAS. Threads do not help such small blocks.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    watch = _Watch()
    pushes = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    options = {
        **_OPTIONS,
        **dict(stage.options),
        **{f"warm_start_{name}": min(1e-3, stage.barrier**0.5 * 0.1) for name in pushes},
        "tol": tol,
        "mu_init": stage.barrier,
        "line_search_method": stage.line_search,
        **dict(own),
    }
    settings = {
        "ipopt": options,
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "iteration_callback": watch,
        **transcription.derivatives,
    }
    return ca.nlpsol("solver", "ipopt", transcription.nlp, settings), watch


def checked_options(given: Any) -> Options:
    """Try a user's options on a tiny problem, and all together, since one may depend on another."""
    if given is None:
        return ()
    if not isinstance(given, Mapping):
        raise ProblemError(f'ipopt = {shown(given)}; give a mapping, such as {{"max_iter": 100}}')
    options = {str(name).removeprefix("ipopt."): _plain(value) for name, value in given.items()}
    if options and not _accepted(options):
        raise _refusal(options)
    return tuple(options.items())


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value


def _accepted(options: dict[str, Any]) -> bool:
    plain = (
        isinstance(value, str | int) or (isinstance(value, float) and np.isfinite(value))
        for value in options.values()
    )
    return all(plain) and _tried(options)[0]


def _refusal(options: dict[str, Any]) -> ProblemError:
    manual = _tried(_MANUAL)[1]
    entries = dict(re.findall(r"^([a-z]\w+) +(\S.*\(.*\).*|\(.*\))$", manual, re.MULTILINE))
    for name in options:
        if name not in entries and not _accepted({name: options[name]}):
            close = get_close_matches(name.lower(), entries, 1)
            hint = f"did you mean {close[0]}?" if close else "see IPOPT's list of options"
            return ProblemError(f"the IPOPT option {shown(name)} is unknown; {hint}")
    # Leave out each option without which the others are refused all the same. Libraries go
    # last, so that a linear solver is not blamed for the want of its own.
    culprits = dict(options)
    for name in sorted(options, key=lambda name: name.endswith("lib")):
        others = {key: value for key, value in culprits.items() if key != name}
        if not _accepted(others):
            culprits = others
    given = " together with ".join(f"{name} = {shown(value)}" for name, value in culprits.items())
    if len(culprits) > 1:
        return ProblemError(f"IPOPT refuses {given}; drop or change one of them")
    default = " ".join(entries.get(next(iter(culprits)), "not listed").split())
    return ProblemError(
        f"IPOPT refuses {given}, or lacks a library for it; give another value. Its default, in "
        f"brackets, is {default}"
    )


def _tried(options: dict[str, Any]) -> tuple[bool, str]:
    """Whether IPOPT accepts them on top of ours, and what it prints."""
    with Budget().running() as budget, _IN_IPOPT, _captured() as printed:
        try:
            x, settings = ca.SX.sym("x"), {"ipopt": _OPTIONS | options, "print_time": False}
            solver = ca.nlpsol("trial", "ipopt", {"x": x, "f": (x - 1) ** 2}, settings)
            solver(x0=0)
            accepted = solver.stats()["return_status"] not in _REFUSALS
        except (RuntimeError, NotImplementedError):
            accepted = False
    if budget.interrupted:
        raise KeyboardInterrupt
    return accepted, printed.getvalue()


class _Diverted:
    """A stream that keeps what one thread writes, and passes on what the others write."""

    def __init__(self, stream: Any, kept: io.StringIO) -> None:
        self.stream, self._kept = stream, kept
        self.thread: int | None = threading.get_ident()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._kept if threading.get_ident() == self.thread else self.stream, name)


@contextmanager
def _captured() -> Iterator[io.StringIO]:
    """What this thread prints. CasADi writes to Python's own streams, which all threads share."""
    printed = io.StringIO()
    diverted = {name: _Diverted(getattr(sys, name), printed) for name in ("stdout", "stderr")}
    vars(sys).update(diverted)
    try:
        yield printed
    finally:
        for name, each in diverted.items():
            each.thread = None
            if getattr(sys, name) is each:  # or another thread has put its own in place
                setattr(sys, name, each.stream)
