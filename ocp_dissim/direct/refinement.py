"""A team's local optimum, solved on finer and finer meshes for as long as that pays."""

from dataclasses import replace
from typing import NamedTuple

from ..paths import Assessment
from ..paths.chattering import chattering_remark
from ..paths.trajectory import UNPLAYABLE, UNSTABLE
from .descent import descend, refined_for_stability
from .nlp.discrete_game import DiscreteGame
from .nlp.mesh import STEADY_NODES
from .nlp.newton import newton
from .nlp.subproblem import Iterate, Subproblem
from .switching_times import optimise_switching_times, switches
from .workspace import Workspace

_MOST_LEVELS, _LOCATING_LEVELS, _VARIATIONS, _SWITCH_ROUNDS = 12, 4, 6, 5
# Shares of the scale: the least gain of a strong variation and of a moved switch; and the gain
# below which neither more moved switches, nor another mesh that locates them, is worth its time.
_LEAST_GAIN, _LEAST_SWITCH_GAIN, _WORTH_A_LEVEL = 2e-6, 5e-6, 1e-5
_SETBACKS = 3  # meshes that fail to halve the re-simulated error, before it is given up


class Refined(NamedTuple):
    assessed: Assessment
    remark: str  # why refinement stopped, if not for want of anything to refine


def refine(work: Workspace, sub: Subproblem, start: Iterate, *, located: bool) -> Refined:
    """Solve and adapt the mesh in turn. `located` says whether the mesh has the jumps as breaks."""
    tol, locating, move_switches = work.settings.tol, True, located
    work.rescale(DiscreteGame(work.players, sub.mesh, start.own, work.budget, start.x))
    best, cost, setbacks = None, start.cost, 0
    for level in range(_MOST_LEVELS):
        variations = _VARIATIONS if locating and not work.settings.local else 0
        sub, iterate = descend(sub, start, _LEAST_GAIN * work.scale, variations, tol=1e-8)
        descended = iterate.cost
        if move_switches:
            least = _LEAST_SWITCH_GAIN * work.scale
            sub, iterate = optimise_switching_times(sub, iterate, least, _SWITCH_ROUNDS)
        discrete = _discretised(work, sub, iterate)
        gain, cost = abs(cost - iterate.cost) / work.scale, iterate.cost
        work.record("refine", gain, sub.mesh.size)
        if jumping := len(switches(sub, iterate)) > 0:
            move_switches = descended - cost > 10 * _WORTH_A_LEVEL * work.scale or not (
                located or level
            )
            locating &= level == 0 or gain > _WORTH_A_LEVEL
        else:
            move_switches = False
        locating &= not work.budget.iterations.spent
        for_gap = locating and level < _LOCATING_LEVELS + (not jumping)
        finer = work.refined(discrete, stationary=iterate.solved, for_gap=for_gap)
        last = work.budget.spent or level == _MOST_LEVELS - 1
        if last or (finer is sub.mesh and not move_switches):
            if sub.player.cap is None and not work.budget.iterations.spent:
                # IPOPT's barrier holds a control off a bound that it only touches.
                newton(discrete, tol / 1000)
            assessed = replace(work.assess(discrete), subproblem_failed=not iterate.solved)
            setbacks += best is not None and not assessed.error < best.error / 2
            best = assessed if best is None or assessed.error < best.error else best
            hopeless = setbacks == _SETBACKS or assessed.trajectory.instability > UNPLAYABLE
            if last or hopeless or best.error <= tol:
                break
            finer, locating = (
                work.refined(discrete, stationary=iterate.solved, for_gap=False),
                False,
            )
            if finer is sub.mesh or (
                assessed.trajectory.instability > UNSTABLE and finer.nodes < STEADY_NODES
            ):
                finer = refined_for_stability(sub, iterate)
        sub = sub.on(finer)
        start = sub.interpolate(iterate)
    assert best is not None
    return Refined(best, _remark(best, tol))


def _discretised(work: Workspace, sub: Subproblem, iterate: Iterate) -> DiscreteGame:
    """Under a cap, with the weights that its multiplier implies."""
    if iterate.cost_multipliers is not None:
        theta = sub.player.weights + iterate.cost_multipliers
        work.reweigh(theta / theta.sum())
    discrete = DiscreteGame(work.players, sub.mesh, iterate.own, work.budget, iterate.x)
    work.rescale(discrete)
    return discrete


def _remark(assessed: Assessment, tol: float) -> str:
    trajectory = assessed.trajectory
    if assessed.error > tol and trajectory.instability > UNSTABLE:
        return (
            f"in open loop this plan magnifies an error up to 1e{trajectory.instability:.0f} "
            "times, so finer meshes no longer paid"
        )
    return chattering_remark(trajectory)
