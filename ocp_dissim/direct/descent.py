"""Local descent: IPOPT and strong variations in turn, on a mesh that holds the plan together.

A team pulls a straggler hardest from just inside the kernel's rim, and there the dynamics are
unstable. A small error of the mesh then loses her in a rollout, though the NLP's plan is sound.
So the mesh is refined from the NLP's own states until the rollout follows them.
"""

from collections.abc import Iterator

import numpy as np

from .nlp.mesh import STEADY_NODES, Mesh
from .nlp.subproblem import Iterate, Subproblem
from .strong_variations import StrongVariations

# In least gains: the predicted decrease that earns a move a finer mesh, and a forced try.
_NOTABLE, _WORTH_FORCING = 50, 100
_STRAYED = 10  # by how much a rollout must cost more than the NLP's plan to have left it


def descend(
    sub: Subproblem,
    start: Iterate,
    least_gain: float,
    rounds: int,
    tol: float,
    cutoff: float = np.inf,
) -> tuple[Subproblem, Iterate]:
    """Solve, then make a strong variation and solve again, for as long as that pays.

    Finer meshes and forced variations are spent only on what costs less than `cutoff`.
    """
    return _with_strong_variations(
        *_solve_stably(sub, start, least_gain, tol, cutoff), least_gain, rounds, tol, cutoff
    )


def beats(trial: Iterate, iterate: Iterate, least_gain: float) -> bool:
    """An unfinished solve displaces a finished one only by a notable gain."""
    notable = iterate.solved and not trial.solved
    return trial.cost < iterate.cost - least_gain * (_NOTABLE if notable else 1)


def _with_strong_variations(
    sub: Subproblem, iterate: Iterate, least_gain: float, rounds: int, tol: float, cutoff: float
) -> tuple[Subproblem, Iterate]:
    for _ in range(rounds):
        if sub.budget.spent:
            break
        for start, far in _moves(sub, iterate, least_gain, cutoff):
            wanted = min(cutoff, iterate.cost - _NOTABLE * least_gain)
            finer, trial = _solve_stably(sub, start, least_gain, tol, wanted, far)
            if beats(trial, iterate, least_gain):
                sub, iterate = finer, trial
                break
        else:
            break
    return sub, iterate


def _moves(
    sub: Subproblem, iterate: Iterate, least_gain: float, cutoff: float
) -> Iterator[tuple[Iterate, bool]]:
    """Starts, and whether they are far: a variation that pays at once; then two forced ones."""
    variations = StrongVariations(*sub.lagrangian(iterate))
    if sub.budget.iterations.spent and variations.total < _WORTH_FORCING * least_gain:
        return
    if moved := variations.backtracked(least_gain):
        yield (moved if sub.player.cap is None else sub.at(moved.control)), False
    for share in (0.1, 0.9):
        if (
            iterate.cost < cutoff
            and variations.total > _WORTH_FORCING * least_gain
            and not (sub.budget.spent or sub.budget.iterations.spent)
        ):
            yield variations.forced(share), True


def _solve_stably(
    sub: Subproblem, start: Iterate, least_gain: float, tol: float, cutoff: float, far: bool = False
) -> tuple[Subproblem, Iterate]:
    """Solve, on finer meshes if the rollout strays. Failing that, the cheapest control met."""
    iterate = sub.solve(start, tol=tol, far=far)
    if iterate.nlp_cost > iterate.cost - _STRAYED * least_gain:
        return sub, iterate
    best, unmoved = (sub, iterate), (sub, sub.at(start.control))
    for _ in range(4):
        if iterate.nlp_cost > min(cutoff, iterate.cost - _STRAYED * least_gain) or sub.budget.spent:
            break
        sub = sub.on(refined_for_stability(sub, iterate))
        iterate = sub.solve(sub.interpolate(iterate), tol=tol)
        if beats(iterate, best[1], 0):
            best = sub, iterate
    return unmoved if beats(unmoved[1], best[1], least_gain) else best


def refined_for_stability(sub: Subproblem, iterate: Iterate) -> Mesh:
    """More nodes at first; then halves of the intervals on which the states err most."""
    mesh = sub.mesh
    if mesh.nodes < STEADY_NODES:
        return Mesh(mesh.breaks, mesh.degree, STEADY_NODES)
    errors = sub.defects(iterate)
    return mesh.split(1 + (errors >= max(0.1 * errors.max(), np.sort(errors)[-8:][0])))
