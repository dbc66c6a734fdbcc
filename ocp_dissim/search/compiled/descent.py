"""Local descent: DDP iterations, alternated with strong variations.

A DDP iteration is a backward pass and a line search, with Levenberg's damping. It stays in one
basin of the Hamiltonian. A strong variation moves the control to another basin on the steps where
that promises most; `hamiltonian.py` proposes where to.

Throughout, `tol` is the smallest decrease of the cost that is worth having, and a descent gives up
once it is unlikely to get below the cost `cutoff`.
"""

import numpy as np

from ...base.arrays import Array
from ...base.native import Float1D, Float2D, Float3D, Record, clear, copy, entry, inner
from .backward import backward_pass
from .hamiltonian import propose
from .layout import CostToGo, Instant, Steps
from .model import Model
from .rollout import Proposals, roll_out

_STEP_SIZES = (1.0, 0.5, 0.2, 0.05)  # that the line search tries
_ARMIJO = 0.05  # the share of the predicted decrease that a step must achieve
_MIN_DAMPING = 0.01  # below which successful steps do not lower the damping
_FIRST_DAMPING = 0.1  # at the start of a run of iterations
_SAFE_DAMPING = 1.0  # the least damping after a failed line search
_MAX_DAMPING = 1e5  # above which the iterations give up
_DIVERGED = 10  # times the size of the cost: a predicted decrease that cannot be true
_FEW_ITERATIONS = 10  # that tell whether a basin is worth more
_MAX_ITERATIONS = 40  # of one run to the full tolerance
_MAX_VARIATIONS = 12  # in one descent
_ROUGH = 10  # in `tol`s: the tolerance until the basin is known
_MAX_TRIES = 3  # backward passes, with growing damping, for the one step of a response
_NEGLIGIBLE = 1e-4  # in `tol`s: the predicted decrease for which a response takes no step
_POLICY_MARGIN = 100  # in `tol`s: by how much the previous policy must beat the open-loop control
# What a descent may still save, when it is compared with the cutoff:
_RECENT_FACTOR = 10  # times the decrease over the last four accepted steps
_STEP_FACTOR = 30  # times the decrease that the next step predicts
_GAP_FACTOR = 3  # times the Hamiltonian gap

# The entries of `DescentWorkspace.calls`.
ROLLOUT, BACKWARD, PROPOSAL = range(3)
# The entries of `DescentState.scalars`.
COST = 0
DECREASE = 1  # what the next step predicts
COST_BEFORE = 2  # the cost at which a response began
VARIED = 3  # 1 if a response made a strong variation
SOUND_DAMPING = 4  # below which the backward pass has diverged of late


class DescentState(Record):
    """A path and its policy, which the loops change in place."""

    path: Float2D
    gains: Float3D
    costates: Float2D
    scalars: Float1D


class DescentWorkspace(Record):
    model: Model
    steps: Steps
    at: Instant
    to_go: CostToGo
    proposals: Proposals
    ranked: Float1D  # the proposals' savings, greatest first
    spare: Float2D  # a path
    calls: Float1D  # counts the passes of each kind


@entry
def iterate_and_vary(
    work: DescentWorkspace,
    state: DescentState,
    trial: DescentState,
    tol: float,
    cutoff: float,
    speculate: bool,
) -> None:
    """Iterate, then make a strong variation and iterate again, for as long as that pays.

    The tolerance is rough while the variations save much. After that, `speculate` also tries
    variations that do not pay at once.
    """
    _iterate(work, state, _ROUGH * tol, np.inf, _FEW_ITERATIONS)
    rough = True
    for _ in range(_MAX_VARIATIONS):
        cost = state.scalars[COST]
        count, gap = _rank_proposals(work, state, tol, False)
        hoped = (_GAP_FACTOR * gap + _STEP_FACTOR * state.scalars[DECREASE]) * (1 + rough)
        if cost - hoped > cutoff:
            return
        trial_tol = _ROUGH * tol if rough else tol
        iterations = _FEW_ITERATIONS if rough else 2 * _FEW_ITERATIONS
        saved = 0.0
        for threshold in _choose_variations(work, state, count, tol, speculate and not rough):
            if threshold < np.inf and not saved > tol:
                trial.scalars[COST] = _forward(work, state, 0.0, threshold, trial.path)
                trial.scalars[SOUND_DAMPING] = state.scalars[SOUND_DAMPING]
                _iterate(work, trial, trial_tol, cost, iterations)
                saved = cost - trial.scalars[COST]
        if saved > tol:
            _copy_state(trial, state)
            rough = rough and saved > _ROUGH * trial_tol
        elif rough:
            _iterate(work, state, tol, cutoff, _MAX_ITERATIONS)
            rough = False
        else:
            break
    _iterate(work, state, tol, cutoff, _MAX_ITERATIONS)


@inner
def _iterate(
    work: DescentWorkspace, state: DescentState, tol: float, cutoff: float, iterations: int
) -> None:
    """Take damped Newton steps, each rolled out in closed loop."""
    cost = state.scalars[COST]
    recent = (np.inf, np.inf, np.inf, np.inf)  # the costs before the last four accepted steps
    damping = _sound_backward(work, state, max(_FIRST_DAMPING, state.scalars[SOUND_DAMPING]), tol)
    for _ in range(iterations):
        if state.scalars[DECREASE] < tol / (1 + damping) or damping > _MAX_DAMPING:
            break
        size = _line_search(work, state, state.scalars[DECREASE])
        if size > 0:
            recent = (recent[1], recent[2], recent[3], cost)
            cost = state.scalars[COST]
            state.scalars[SOUND_DAMPING] *= 0.7
            damping *= 0.25 if size == 1 else 0.7 / size**0.5
            damping = max(damping, _MIN_DAMPING, state.scalars[SOUND_DAMPING])
        else:
            damping = max(_SAFE_DAMPING, 8 * damping)
        damping = _sound_backward(work, state, damping, tol)
        saved = recent[0] - cost
        if saved < 2 * tol or cost - _RECENT_FACTOR * saved > cutoff:
            break


@entry
def respond(
    work: DescentWorkspace,
    state: DescentState,
    previous: DescentState,
    tol: float,
    damping: float,
    vary: bool,
) -> None:
    """One player's move in Gauss–Seidel: a strong variation if one pays, and one damped step.

    It starts from the control of `state`. In open loop that may lose a listener at the edge of the
    kernel's support, so the policy of her `previous` response is tried too.
    """
    clear(state.gains)
    state.scalars[COST] = _forward(work, state, 0.0, np.inf, work.spare)
    state.scalars[COST_BEFORE] = state.scalars[COST]
    copy(work.spare, state.path)
    if previous.scalars[COST] < np.inf:
        closed_loop = _forward(work, previous, 0.0, np.inf, work.spare)
        if closed_loop < state.scalars[COST] - _POLICY_MARGIN * tol:
            state.scalars[COST] = closed_loop
            copy(work.spare, state.path)
    if vary:
        _backward(work, state, damping, np.inf)
        count = _rank_proposals(work, state, tol, True)[0]
        threshold = _choose_variations(work, state, count, tol, False)[0]
        if threshold < np.inf:
            state.scalars[COST] = _forward(work, state, 0.0, threshold, work.spare)
            state.scalars[VARIED] = 1
            copy(work.spare, state.path)
    for _ in range(_MAX_TRIES):
        decrease = _backward(work, state, damping, np.inf)
        if decrease < _NEGLIGIBLE * tol or _line_search(work, state, decrease) > 0:
            break
        damping = max(_SAFE_DAMPING, 8 * damping)


@inner
def _line_search(work: DescentWorkspace, state: DescentState, decrease: float) -> float:
    """Take the longest step that pays, and return its size; or return 0."""
    for size in _STEP_SIZES:
        if decrease < np.inf:
            trial = _forward(work, state, size, np.inf, work.spare)
            if trial < state.scalars[COST] - _ARMIJO * size * decrease:
                copy(work.spare, state.path)
                state.scalars[COST] = trial
                return size
    return 0.0


@inner
def _choose_variations(
    work: DescentWorkspace, state: DescentState, count: int, tol: float, speculate: bool
) -> tuple[float, float]:
    """Try the best `count` proposals together, then the best half of them, and so on.

    A variation is named by the least saving among its proposals, and ∞ names none. The result is
    the one that pays most at once. Failing that, `speculate` gives the largest and the smallest
    tried, which may pay after a descent.
    """
    cost, ranked = state.scalars[COST], work.ranked
    first = last = best = lowest = previous = np.inf
    while count:
        total = 0.0
        for k in range(count):
            total += ranked[k]
        if not total > tol:
            break
        threshold = ranked[count - 1]
        if first == np.inf:
            first = threshold
        else:
            last = threshold
        tried = _forward(work, state, 0.0, threshold, work.spare)
        if tried < lowest:
            best, lowest = threshold, tried
        if previous < min(tried, cost):
            break
        previous = tried
        count //= 2
    if lowest < cost - tol:
        return best, np.inf
    return (first, last) if speculate else (np.inf, np.inf)


@inner
def _rank_proposals(
    work: DescentWorkspace, state: DescentState, tol: float, across_only: bool
) -> tuple[int, float]:
    """Make proposals, and rank those worth trying. Returns their number and the Hamiltonian gap."""
    work.calls[PROPOSAL] += 1
    propose(
        work.model, work.steps, work.at, state.path, state.costates, work.proposals, across_only
    )
    savings, ranked = work.proposals.savings, work.ranked
    count = 0
    gap = 0.0
    least = tol / _ROUGH
    for k in range(len(savings)):
        for mover in range(savings.shape[1]):
            if 0 < savings[k, mover] < np.inf:
                gap += savings[k, mover]
                least = max(least, savings[k, mover] / 100)
    for k in range(len(savings)):
        for mover in range(savings.shape[1]):
            if least < savings[k, mover] < np.inf:
                ranked[count] = savings[k, mover]
                count += 1
    stride = count
    while stride > 1:  # Shell's sort
        stride = (stride + 1) // 3
        for i in range(stride, count):
            saving = ranked[i]
            j = i
            while j >= stride and ranked[j - stride] < saving:
                ranked[j] = ranked[j - stride]
                j -= stride
            ranked[j] = saving
    return count, gap


@inner
def _forward(
    work: DescentWorkspace, state: DescentState, size: float, threshold: float, new: Array
) -> float:
    work.calls[ROLLOUT] += 1
    model, steps, at = work.model, work.steps, work.at
    return roll_out(model, steps, at, state.path, state.gains, size, work.proposals, threshold, new)


@inner
def _backward(work: DescentWorkspace, state: DescentState, damping: float, most: float) -> float:
    work.calls[BACKWARD] += 1
    model, steps, at = work.model, work.steps, work.at
    return backward_pass(
        model, steps, at, work.to_go, state.path, damping, False, most, state.gains, state.costates
    )


@inner
def _sound_backward(
    work: DescentWorkspace, state: DescentState, damping: float, tol: float
) -> float:
    """Raise the damping until the pass does not diverge. Returns that damping."""
    most = _DIVERGED * (abs(state.scalars[COST]) + 1e3 * tol)
    while damping < _MAX_DAMPING:
        state.scalars[DECREASE] = _backward(work, state, damping, most)
        if state.scalars[DECREASE] < np.inf:
            return damping
        damping = state.scalars[SOUND_DAMPING] = max(4 * damping, _FIRST_DAMPING)
    state.scalars[DECREASE] = _backward(work, state, damping, np.inf)
    return damping


@inner
def _copy_state(source: DescentState, target: DescentState) -> None:
    copy(source.path, target.path)
    copy(source.gains, target.gains)
    copy(source.costates, target.costates)
    copy(source.scalars, target.scalars)
