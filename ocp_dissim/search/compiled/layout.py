"""The time-stepping scheme, and the arrays that all loops share.

The control is the movers' ω, and the state is the tracked agents' x, with the movers first. Both
are flat: topic t of agent i is at i · d + t. Their lengths are m and n. A *path* has one row
per step:

    [ω_k, in the middle of the step | y_k, the state there | x_k, the state at its start]

With the step length h_k and the velocity v_k = f(y_k, ω_k), the scheme is

    y_k = x_k + h_k v_{k−1} / 2,    x_{k+1} = x_k + h_k v_k,    v_{−1} = 0.

This is the midpoint rule, with the middle predicted from the previous velocity. It is of second
order and needs one evaluation of f per step. It reads ω at one instant only, so a speaker can keep
a listener closer to the edge of the kernel's support than a control held over the step could.

In the middle of a long horizon the steps would be too long to be stable. There h_k is shorter than
the step: the dynamics run slow, which leaves their rest points where they are.

A *relaxed* problem lets a push p_k move x_k and y_k at a price. Its rows end in that push.
"""

from ...base.arrays import Array
from ...base.native import Float1D, Float2D, Record, inlined, inner
from .tape import Tape, run


class Steps(Record):
    """A mesh, and the data that vary along it."""

    widths: Float1D  # the steps' lengths, which weigh the running cost
    strides: Float1D  # h_k: the widths, capped for stability, and the last one once more
    context: Float2D  # in the middle of each step, the others' ω and sums: `Scope.context`
    clock: Float2D  # in the middle of each step, t and λ(x̄(0), t)
    push_price: float  # a push p_k costs push_price/2 |p_k|² / h_k; 0 if there are no pushes
    wall: float  # with pushes, a mover pays wall/2 for her squared distance from her action set


class Instant(Record):
    """The workspace for the values at one instant."""

    x: Float1D
    omega: Float1D  # the movers' ω, followed by the step's row of `Steps.context`
    velocity: Float1D
    moved: Float2D  # a column: how far the state is off a path, and then the size of the step
    correction: Float2D  # a padded row: what feedback adds to ω and to the push
    omega_mean: Float1D
    point: Float1D  # the argument of a formula, followed by the step's row of `Steps.clock`
    result: Float1D  # the formula's value, followed by its gradient and its Hessian
    registers: Float1D  # for the formula's tape
    multipliers: Float1D  # for a projection, one per face of the action sets
    # The rest serves terms on tape. `agent.py` lays out an agent's variables.
    x_mean: Float1D
    averages: Float2D  # per mover, her voices, or else ω̄
    arguments: Float1D  # of one agent's term
    outputs: Float1D
    slopes: Float2D  # (mover, variable): of her weighted running cost. A last row has their sum


class CostToGo(Record):
    """The backward pass's workspace: the cost to go, expanded about one row of a path."""

    gradient: Float1D
    hessian: Float2D  # by (ω_k, y_k): its upper triangle. One more column is for the gradient
    jacobian: Float2D  # of v_k, by (ω_k, y_k)
    ahead: Float2D  # the Hessian of the cost to go by y_{k+1}
    product: Float2D  # `ahead` times `jacobian`
    scaled: Float2D  # the Hessian's rows for ω_k, each divided by minus its pivot
    own_hessian: Float2D  # of one agent's cost on tape, in her own variables
    chain: Float2D  # the Jacobian of those variables by the row of the path
    chained: Float2D  # `own_hessian` times `chain`


@inlined
def evaluate(tape: Tape, at: Instant, program: int, point: Array, d: int) -> None:
    """Run a program of the tape at `point`, and leave what it gives in `at.result`."""
    for t in range(d):
        at.point[t] = point[t]
    _evaluate(tape, at, program)


@inner  # a real call, so that the tape's interpreter is compiled only once
def _evaluate(tape: Tape, at: Instant, program: int) -> None:
    run(tape, program, at.registers, at.point, at.result)
