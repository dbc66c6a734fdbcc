"""Newton's method on the canonical system, with the switching times among the unknowns.

Each step solves a linear two-point boundary-value problem by a Riccati sweep. The sweep runs in
closed loop, so it survives dynamics along which shooting would overflow.

Far from a solution, a step is shortened until the state equation nearly holds after it. Its
direction is kept. A proximal term on ω would turn it towards the players' own gradients, and their
joint flow can lead away from a Nash equilibrium, however near it starts.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..model.minimiser import max_omega_step
from ..paths import Piecewise
from ..paths.piecewise import JUMP, times_at
from .canonical import Canonical
from .equations import Path
from .lobatto import Grid, condensed
from .refinement import IndirectSolve, Outcome
from .switches import ShiftedGrid, Switches, SwitchingTimeStep


class _Tuning:
    """Steps and defects are in `Game.length`s, and dampings in units of `Game.curvature`."""

    max_step = 0.1  # of any judgment
    small_defect = 0.005  # a step may always leave this much; below it, switches may move
    max_halvings = 5  # of a step that leaves more; the shortest is taken in any case
    costate_dampings = (100.0, 10.0)  # one for each pass that estimates the costates
    near_residual = 1e-4  # below this the latest iterate is best, as its switches have moved on
    no_step_share = 1e-3  # a start within this share of the tolerance needs no step at all
    min_jump = 2e-3  # a smaller change in ω between two nodes is no jump
    jump_ratio = 2  # a jump also exceeds this many times the other changes in its interval
    min_width = 1e-5  # an interval of this share of the horizon is not split to find a jump
    chunk_entries = 200_000  # entries of Jacobians, per node, that are in memory at a time


class Stopping(NamedTuple):
    """When Newton's method stops."""

    residual: float  # the tolerance of the equations between the switches
    gain: float  # the switches stay where they are if moving them would gain less
    steps: int
    switch_steps: int  # how many of the steps may move switches
    trusted: float = 0.0  # from a residual below this, one last step is taken unchecked


def newton(work: IndirectSolve, system: Canonical, path: Path, stop: Stopping) -> Outcome:
    best, switching = Outcome(path, np.inf, 0), SwitchingTimeStep(path.game)
    for count in range(1, stop.steps + 1):
        path = _split_at_jumps(system, path)
        switches, defect = Switches(path), _defect(path)
        try:
            linear = LinearBVP(system, path, switches)
        except np.linalg.LinAlgError:
            break
        residual = _scaled_norm(system, path, linear.changes()[0])
        work.newton_intervals += len(path.x)
        work.record("newton", residual, len(path.x))
        if residual < max(best.residual, _Tuning.near_residual):
            best = Outcome(path, residual, count)
        if not np.isfinite(residual) or work.budget.spent:
            break
        delays = None
        if len(switches) and defect < _Tuning.small_defect and switching.taken < stop.switch_steps:
            delays = switching.propose(switches, *linear.switch_derivatives(), stop.gain)
        settled = delays is None
        # Strong evidence magnifies the error that a new grid leaves, and one step removes most.
        if settled and residual <= stop.residual * (_Tuning.no_step_share if count == 1 else 1):
            break
        path, share = linear.step(delays)
        if settled and residual <= stop.trusted:
            return Outcome(path, residual, count)
        for _ in range(_Tuning.max_halvings):
            if _defect(path) <= max(_Tuning.small_defect, (1 - share / 4) * defect):
                break
            path, share = linear.step(delays, share / 2)
    return best


def with_costates(system: Canonical, path: Path, damping: float) -> Path:
    """Estimate costates for a rough (x, ω), whose errors the adjoint equations would magnify.

    ω then moves towards the Hamiltonian's minimum, held back by a proximal term of this `damping`.
    """
    costates = np.zeros((*path.x.shape[:2], *path.terminal_costates.shape))
    for each in _Tuning.costate_dampings:
        path = Path(path.game, path.grid, path.x, path.omega, costates)
        change = LinearBVP(system, path, Switches(path, np.inf), each).changes()[0]
        costates = system.unpack(system.values(path) + change)[1]
    return system.path(path.grid, system.pack(path.x, costates), path.omega, damping)


def _split_at_jumps(system: Canonical, path: Path) -> Path:
    """Add a break wherever ω jumps from one node to the next, so that it becomes a switch."""
    old = path.grid
    changes = np.abs(np.diff(path.omega, axis=1)).max(axis=3) / path.game.length
    others = changes.sum(axis=1, keepdims=True) - changes
    steep = changes > _Tuning.min_jump + _Tuning.jump_ratio * others
    jumps = (changes * (steep | (changes > 2 * JUMP))).max(axis=2)
    wide = old.widths[:, None] > _Tuning.min_width * old.breaks[-1]
    found = wide & (jumps > 0) & (jumps == jumps.max(axis=1, keepdims=True))
    if not found.any():
        return path
    cells = times_at(old.breaks, np.append(0, old.fractions[1:] + old.fractions[:-1]) / 2)
    omega = path.omega.reshape(-1, 1, *path.omega.shape[2:])
    nearest = Piecewise(np.append(cells, old.breaks[-1]), omega)
    grid = Grid(np.union1d(old.breaks, cells[:, 1:][found]))
    y = grid.sample(old.fit(system.values(path)))
    return system.path(grid, y, grid.sample(nearest))


def _scaled_norm(system: Canonical, path: Path, change: Array) -> float:
    """Measure judgments in `Game.length`s, and each objective's costates by the largest of them."""
    game = path.game
    least = game.curvature.max() * game.length * min(game.horizon, 1 / game.network.rate)
    largest = np.abs(path.costates).max(axis=(0, 1, 3, 4))[:, None, None] + least
    units = system.pack(np.full(game.x0.shape, game.length), largest + np.zeros(game.x0.shape))
    return float(np.abs(change / units).max())


def _defect(path: Path) -> float:
    """Return the largest running sum of the state equation's defects.

    A pulse that is merely shifted cancels in that sum. The costates' equations are linear, so the
    next step removes their defects in any case.
    """
    defects = path.grid.defects(path.x, path.velocity)
    defects[0, 0] = path.x[0, 0] - path.game.x0
    return float(np.abs(np.cumsum(defects[:, 0] + defects[:, -1], axis=0)).max() / path.game.length)


class LinearBVP:
    """The canonical system linearised about `path`, with x(0) given and φ(T) set by x(T).

    The solution's first column is Newton's next y. Each further one is its response to a delay of
    one switch, which acts as a jump in y. `damping` weighs a proximal term that holds ω back.
    """

    def __init__(
        self, system: Canonical, path: Path, switches: Switches, damping: float = 0.0
    ) -> None:
        self._system, self._path, self._switches = system, path, switches
        at, size, count = switches.at, system.size, len(path.x)
        self._y, parts = system.values(path), []
        for part in chunks(system, count):
            linear = system.linearised(path.at(part, slice(None)), damping)
            source = linear.slopes[..., None] - linear.jacobian @ self._y[part, ..., None]
            matrices = condensed(
                path.grid.widths[part], linear.jacobian[:, :, None], source[:, :, None]
            )
            parts.append((*(each[:, 0] for each in matrices), linear.step, linear.gains))
        self._carried, self._later, self._omega_step, self._gains = map(
            np.concatenate, zip(*parts, strict=True)
        )
        transfer, offsets = self._carried[:, -size:], np.zeros((count, size, 1 + len(at)))
        offsets[..., :1] = self._later[:, -size:]
        offsets[at - 1, :, 1 + np.arange(len(at))] = switches.state_jumps(system)
        more = ((0, 0), (0, len(at)))
        riccati = riccati_sweep(transfer, offsets, np.pad(system.terminal_condition(path), more))
        x0 = np.pad(system.game.x0.reshape(-1, 1), more)
        self._starts = forward_pass(transfer, offsets, riccati, x0)
        # This is the change in y just before each switch, by column.
        self._before = transfer[at - 1] @ self._starts[at - 1]
        self._before[..., 0] += offsets[at - 1, :, 0] - self._y[at - 1, -1]

    def changes(self, delays: Array | None = None) -> tuple[Array, Array]:
        """Return the changes in y and in ω at every node, if the switches are delayed so."""
        first = self._starts[..., :1]
        if delays is not None:
            first = first + self._starts[..., 1:] @ delays[:, None]
        y = np.concatenate([first, self._carried @ first + self._later], axis=1)
        change = y.reshape(self._y.shape) - self._y
        return change, self._omega_step + (self._gains @ change[..., None, :, None])[..., 0]

    def switch_derivatives(self) -> tuple[Array, Array]:
        """Return the costs' gradient and Hessian in the switching times, all else stationary."""
        gradients, rates = self._switches.slope_derivatives(self._system, self._gains)
        predicted = np.einsum("sy,syc->sc", gradients, self._before)
        return self._switches.slopes + predicted[:, 0], predicted[:, 1:] + np.diag(rates)

    def step(self, delays: Array | None, max_share: float = 1.0) -> tuple[Path, float]:
        """Return the next path, and the share of the full Newton step that led to it."""
        system, path = self._system, self._path
        dy, domega = self.changes(delays)
        length = np.abs(dy[..., : system.states]).max() / path.game.length
        share = min(max_share, _Tuning.max_step / max(length, _Tuning.max_step))
        # Near the edge of a basin the predicted ω is wild, and the minimiser does better alone.
        longest = 2 * max_omega_step(path.game)
        near = path.omega + np.clip(share * domega, -longest, longest)
        y = self._y + share * dy
        if delays is None:
            return system.path(path.grid, y, near), share
        shifted = ShiftedGrid(path, self._switches, share * delays)
        y = shifted.values(y, self._switches.state_jumps(system))
        return system.path(shifted.grid, y, shifted.controls(near)), share


def chunks(system: Canonical, count: int) -> list[Indices]:
    """Split the intervals into parts whose Jacobians fit in memory."""
    parts = 1 + count * system.size**2 // _Tuning.chunk_entries
    return np.array_split(np.arange(count), min(count, parts))


def riccati_sweep(transfer: Array, offsets: Array, last: Array) -> Array:
    """Return P at each break, with φ = P (x, columns), if y goes to `transfer @ y + offsets`."""
    count, size, _ = transfer.shape
    n, both = size - len(last), np.concatenate([transfer, offsets], axis=2)
    riccati = np.zeros((count + 1, *last.shape))
    riccati[-1] = last
    rest = np.r_[:n, size : both.shape[2]]
    for k in reversed(range(count)):
        miss = riccati[k + 1, :, :n] @ both[k, :n] - both[k, n:]
        miss[:, size:] += riccati[k + 1, :, n:]
        riccati[k] = np.linalg.solve(-miss[:, n:size], miss[:, rest])
    return riccati


def forward_pass(transfer: Array, offsets: Array, riccati: Array, x: Array) -> Array:
    """Run the closed loop from the first `x`, and return y at the start of each interval."""
    starts, n = np.empty_like(offsets), len(x)
    for k in range(len(transfer)):
        starts[k, :n], starts[k, n:] = x, riccati[k, :, :n] @ x + riccati[k, :, n:]
        x = transfer[k, :n] @ starts[k] + offsets[k, :n]
    return starts
