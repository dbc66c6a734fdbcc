"""Local descent by differential dynamic programming, from a plan or from any other path.

`tol` is the smallest decrease of the cost that is worth having, and a descent gives up once it is
unlikely to get below the cost `cutoff`. `compiled/descent.py` has the algorithm.
"""

import numpy as np

from ..base.arrays import Array
from .compiled.descent import MAX_ITERATIONS, iterate, iterate_and_vary
from .discrete_problem import Curves, Descended, DiscreteProblem, Plan

DESCENT_TOL = 3e-5  # the usual `tol`, as a share of the objective's scale


class _Tuning:
    stabilising_damping = 1e3  # so heavy that the feedback does nothing but keep to the path
    fades = 0.5 ** np.arange(9)  # the shares of a forcing that may be removed at once, as tried
    max_fades = 20  # after which the rest of the forcing goes at once
    max_deviation = 0.05  # in lengths: how far one fade may move a judgment


def local_descent(
    problem: DiscreteProblem,
    plan: Plan,
    tol: float,
    cutoff: float = np.inf,
    *,
    speculate: bool = True,
) -> Descended:
    """Newton steps and strong variations. `speculate` also tries those that do not pay at once."""
    state, trial = problem.descent_state(plan), problem.descent_state(plan)
    return problem.improve(iterate_and_vary, state, trial, tol, cutoff, speculate)


def newton_descent(
    problem: DiscreteProblem, plan: Plan, tol: float, iterations: int = MAX_ITERATIONS
) -> Descended:
    """Newton steps alone, which stay in the basin of the plan."""
    return problem.improve(iterate, problem.descent_state(plan), tol, np.inf, iterations)


def descent_from_curves(
    problem: DiscreteProblem, curves: Curves, tol: float, cutoff: float = np.inf
) -> Descended:
    """`local_descent` from a solution on another mesh, or of another game."""
    return local_descent(problem, _plan_near(problem, problem.sampled(*curves), tol), tol, cutoff)


def stabilising_gains(problem: DiscreteProblem, path: Array) -> Array:
    """The gains that keep to `path`. Their step makes up for the removal of the whole forcing."""
    return problem.policy(path, _Tuning.stabilising_damping, stabilising=True).gains


def stabilised(problem: DiscreteProblem, path: Array) -> Plan:
    """The plan that keeps to `path` as well as feedback can."""
    return problem.follow(path, stabilising_gains(problem, path))


def _plan_near(problem: DiscreteProblem, path: Array, tol: float) -> Plan:
    """A plan close to `path`, which need not satisfy the dynamics.

    A plain rollout could lose a listener at the edge of the kernel's support. So an artificial
    forcing holds the judgments on the path at first, and fades as the control takes over.
    """
    path, forcing = problem.matching_forcing(path)
    for _ in range(_Tuning.max_fades):
        gains = stabilising_gains(problem.with_steps(forcing=forcing), path)
        for fade in _Tuning.fades:
            faded = problem.with_steps(forcing=(1 - fade) * forcing)
            plan = faded.follow(path, gains, fade)
            if np.abs(problem.x_of(plan.path) - problem.x_of(path)).max() < _Tuning.max_deviation:
                break
        else:
            break
        if fade == 1:
            return plan
        path = newton_descent(faded, plan, tol, iterations=2).plan.path
        forcing = faded.steps.forcing
    return problem.follow(path, stabilising_gains(problem.with_steps(forcing=forcing), path), 1.0)
