"""Local descent by differential dynamic programming, from a plan or from any other path.

`tol` is the smallest decrease of the cost that is worth having, and a descent gives up once it is
unlikely to get below the cost `cutoff`. `compiled/descent.py` has the algorithm.
"""

import numpy as np

from ..base.arrays import Array
from ..paths.scope import Scope
from .compiled.descent import iterate_and_vary
from .discrete_problem import Curves, Descended, DiscreteProblem, Plan

DESCENT_TOL = 3e-5  # the usual `tol`, as a share of the objective's scale


class _Tuning:
    stabilising_damping = 1e3  # so heavy that the feedback does nothing but keep to the path
    price_factor = 5  # by which the price of a push rises from one descent to the next
    last_price = 1e4  # after which the pushes are dropped, whether or not they are still needed
    wall = 10  # in the movers' weights: it keeps pushes from parking one beyond all others' reach
    transfer_prices = (200, 10)  # at which pushes begin on a path that is nearly a plan already
    lost = 0.2  # in lengths: an agent this far from her path
    transfer_tol = 100  # in `tol`s, for the descents with those pushes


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


def descent_from_curves(
    problem: DiscreteProblem, curves: Curves, tol: float, cutoff: float = np.inf
) -> Descended:
    """`local_descent` from a solution on another mesh, or of another game.

    Dear pushes change it least. If they lose an agent, cheaper ones give the control more time.
    """
    path, plans = problem.sampled(*curves), []
    for price in _Tuning.transfer_prices:
        plans.append(pushed(problem, path, price, _Tuning.transfer_tol * tol))
        if np.abs(problem.x_of(plans[-1].path) - problem.x_of(path)).max() < _Tuning.lost:
            break
    return local_descent(problem, min(plans, key=lambda plan: plan.cost), tol, cutoff)


def stabilising_gains(problem: DiscreteProblem, path: Array) -> Array:
    """The gains that keep to `path`."""
    return problem.policy(path, _Tuning.stabilising_damping, stabilising=True).gains


def stabilised(problem: DiscreteProblem, path: Array) -> Plan:
    """The plan that keeps to `path` as well as feedback can."""
    return problem.follow(path, stabilising_gains(problem, path))


def pushed(
    problem: DiscreteProblem, path: Array, price: float, tol: float, cutoff: float = np.inf
) -> Plan:
    """A plan close to `path`, which need not satisfy the dynamics. It costs ∞ if it is given up.

    Artificial pushes keep the judgments on the path at first. As their price rises the control
    takes over their work, and so learns how to hold a listener at the edge of the kernel's support,
    or to part agents who would stay together. At a `price` of 1, a push costs an agent about as
    much as moving by her own voice does.
    """
    scope = problem.scope
    if not problem.dense:
        return problem.replay(path)
    weight = scope.weights[scope.movers].mean()
    unit = weight / scope.game.network.strongest_pull**2
    stage = problem.with_steps(
        push_price=price * unit, wall=_Tuning.wall * weight * _confined(scope)
    )
    plan = stage.pushed_along(path)
    while True:
        plan, policy = local_descent(stage, plan, tol, cutoff, speculate=False)
        if not plan.cost < cutoff:  # a higher price can only add to that
            return Plan(path, np.inf)
        path, paid = stage.without_pushes(plan.path)
        if paid < tol / 4 or price > _Tuning.last_price:
            return problem.follow(path, policy.gains)
        price *= _Tuning.price_factor
        stage = stage.with_steps(push_price=price * unit)
        plan = Plan(plan.path, plan.cost + (_Tuning.price_factor - 1) * paid)


def _confined(scope: Scope) -> bool:
    """Whether no true plan takes a mover's judgment out of her action set, and so into the wall."""
    game, x0 = scope.game, scope.game.x0[scope.movers]
    first, *others = (game.actions[i] for i in (*scope.movers, *scope.heard))
    shared = all(each == first for each in others)
    return shared and not game.has_drift and np.allclose(game.project(x0, scope.movers), x0)
