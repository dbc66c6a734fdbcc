"""Neighbouring extremals: how an extremal moves, to first order, when the game's data change.

`ReferenceExtremal` finds the exact extremal that a result approximates. `NeighbouringExtremals`
linearises about it, by a Riccati sweep that crosses its switches. A perturbation has columns; each
is a change in y = (x, φ), plus perhaps one in a parameter. An irregularity is a reason, worded for
the user, why the extremal may not move smoothly.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..base.errors import ProblemError
from ..indirect.canonical import Canonical
from ..indirect.equations import Path
from ..indirect.extremal import ExtremalSolver, max_newton_intervals
from ..indirect.lobatto import Grid, condensed
from ..indirect.newton import chunks, forward_pass, riccati_sweep
from ..indirect.refinement import IndirectSolve
from ..indirect.second_order import second_variation
from ..indirect.switches import Switches
from ..model.minimiser import ControlStep
from ..paths import Result, Settings
from ..paths.chattering import all_described
from ..paths.piecewise import subdivide, worst_first


class _Tuning:
    tol = 1e-8  # asked of Newton's method
    max_residual = 1e-6  # the residual that will do
    max_distance = 0.03  # `Game.length`s from the result; beyond that it is another extremal
    max_levels = 10  # grids tried
    fixed_levels = 2  # refinements before the switches may move; on a coarse grid they stray
    settled_steps = 3  # if Newton's method takes more, the switches may still be on their way
    max_growth = 0.25  # by which a perturbation may grow or turn over one interval
    max_roughness = 1e-6  # of the Jacobian on an interval; it jumps where a constraint sets in
    max_parts = 5  # into which an interval is split at once
    min_width = 1e-6  # an interval of this share of the horizon is split no further
    min_margin = 1e-3  # the least eigenvalue of the second variation at a strict minimum
    touch_distance = 1e-7  # a constraint that presses by fewer `Game.length`s is only touched
    max_push = 1e-3  # allowed on such a constraint, as a share of the largest push times T
    min_crossing_rate = 1e-4  # of H's two minima at a switch, in units of `Switches.stiffness`
    max_hamiltonian_jump = 1e-5  # at a switch, as a share of the running cost of the jump


def regular_plan(result: Result, what: str) -> Result:
    """The result without its constraints. Refuses one that has no neighbouring extremals."""
    if result.settings.window is not None:
        raise ProblemError(f"a windowed result has no {what}; solve on the whole horizon")
    if result.settings.cap is not None:
        raise ProblemError(f"an ε-constraint point has no {what}; choose another point")
    result.trajectory.require_inactive(f"a {what}", "use a sweep, or a Controller")
    return replace(result, trajectory=result.trajectory.unconstrained)


class ReferenceExtremal:
    """`path` is the extremal. If none is found, it is the result itself, and `failure` says why."""

    def __init__(self, result: Result, system: Canonical, what: str, budget: Budget) -> None:
        trajectory, self._system = result.trajectory, system
        if not max_newton_intervals(system):
            raise ProblemError(
                f"the game is too large for a {what}: it has {system.size:,} judgments and "
                "costates; use fewer agents"
            )
        settings = Settings(result.settings.concept, "indirect", tol=_Tuning.tol, effort="local")
        work = IndirectSolve(trajectory.game, settings, budget)
        with np.errstate(all="ignore"):
            self._solver = ExtremalSolver(work, system, trajectory.omega, trajectory.x)
            start = self._solver.start
            costates = result.objectives_costates(start.t)
            found = self._refined(result, costates) or self._refined(result, None)
        if budget.interrupted:
            raise KeyboardInterrupt
        self.path = found or Path(start.game, start.grid, start.x, start.omega, costates)
        self.failure = ""
        if not found:
            lost = "Newton's method finds no exact extremal near it"
            self.failure = all_described(trajectory) or lost

    def irregularities(self) -> Iterator[str]:
        """Yield those that do not depend on which data change."""
        path, game, grid = self.path, self.path.game, self.path.grid
        if not game.smooth:
            yield "a kernel or a term has a kink, and may lack a second derivative"
        if (flat := ControlStep(path).flat.any(axis=1)).any():
            yield f"the Hamiltonian is all but flat in ω at t = {grid.breaks[flat.argmax()]:.4g}"
        three = Grid(grid.breaks, 3)
        values = (three.sample(grid.fit(each)) for each in (path.x, path.omega, path.costates))
        coarse = Path(game, three, *values)
        for k, (movers, _) in enumerate(game.concept.objectives):
            if not (margin := second_variation(coarse, k).eigenvalue) > _Tuning.min_margin:
                whose = "θ·J" if game.concept.is_team else f"the cost of {game.called(movers)}"
                yield f"it is no strict minimum of {whose}, whose margin is {margin:.1e}"

    def _refined(self, result: Result, costates: Array | None) -> Path | None:
        """Solve on finer and finer grids, until one resolves the linearisation too."""
        outcome, path = self._solver.solve(costates, fixed_switches=True), None
        for level in range(_Tuning.max_levels):
            apart = np.abs(outcome.path.x - outcome.path.grid.sample(result.trajectory.x)).max()
            near = apart < _Tuning.max_distance * self._system.game.length
            if not (outcome.residual <= _Tuning.max_residual and near):
                break
            path = outcome.path
            parts = _jacobian_split_counts(self._system, path)
            waiting = level <= _Tuning.fixed_levels or outcome.iterations > _Tuning.settled_steps
            if parts.max() == 1 and not (waiting and len(Switches(path))):
                break
            finer, fixed = subdivide(path.grid.breaks, parts), level < _Tuning.fixed_levels
            outcome = self._solver.solve_on(path, finer, fixed_switches=fixed)
        return path


def _jacobian_split_counts(system: Canonical, path: Path) -> Array:
    """Return into how many parts to split each interval. If memory is short, the worst go first."""
    widths, excess = path.grid.widths, []
    for part in chunks(system, len(widths)):
        jacobian = system.linearised(path.at(part, slice(None))).jacobian
        n, third = system.states, np.diff(path.grid.fitted(jacobian), 3, axis=1)
        # Judgments and costates have different units, which cancel only in these products.
        size, rough = (
            np.maximum(_norm(each[..., :n, :n]), _norm(each[..., n:, n:]))
            + np.sqrt(_norm(each[..., :n, n:]) * _norm(each[..., n:, :n]))
            for each in (jacobian, third)
        )
        jumps = _norm(third[..., :n, :]) / (_norm(jacobian[..., :n, :]) + 1e-300)
        rough = np.maximum(rough, jumps * size) * widths[part] / 10 / _Tuning.max_roughness
        excess.append(np.maximum(size * widths[part] / _Tuning.max_growth, rough**0.25))
    wide = widths > _Tuning.min_width * widths.sum()
    wanted = np.nan_to_num(np.concatenate(excess), nan=1) * wide
    parts = np.clip(np.ceil(wanted), 1, _Tuning.max_parts)
    return worst_first(parts, wanted, max_newton_intervals(system))


def _norm(matrices: Array) -> Array:
    """Return each interval's largest row sum at any node."""
    return np.abs(matrices).sum(axis=-1).max(axis=(1, 2))


class Forcing(NamedTuple):
    """Partial derivatives by some parameters, along the last axis, with x, ω and φ fixed."""

    slopes: Array  # of y' at the nodes
    gradient: Array  # of g
    switches: Array  # of `Switches.slopes`
    end: Array  # of the costates that the terminal cost sets

    @classmethod
    def none(cls, system: Canonical, path: Path, columns: int = 0) -> "Forcing":
        nodes, costates = path.x.shape[:2], system.size - system.states
        shapes = (*nodes, system.size), path.x.shape, (len(Switches(path)),), (costates,)
        return cls(*(np.zeros((*shape, columns)) for shape in shapes))


class NeighbouringExtremals:
    """A regular switch moves as the Hamiltonian's minima cross. An irregular one stays in place.

    `damping` adds that multiple of `Game.curvature` to H's Hessian in ω, and fixes every switch.
    `timing` is the derivative of each switching time by (y just before it, parameters).
    """

    def __init__(
        self, system: Canonical, path: Path, forcing: Forcing, damping: float = 0.0
    ) -> None:
        self.system, self.path, self.switches = system, path, Switches(path)
        size, parts = system.size, []
        for part in chunks(system, len(path.x)):
            more = forcing.slopes[part], forcing.gradient[part]
            linear = system.linearised(path.at(part, slice(None)), damping, more)
            jacobian, source = np.split(linear.jacobian[:, :, None], [size], axis=-1)
            both = np.concatenate(condensed(path.grid.widths[part], jacobian, source), axis=-1)
            parts.append((both[:, 0], linear.gains, linear.g_by_y))
        # Each acts on (y, parameters). The first gives the later nodes from an interval's start.
        self._carried, self.gains, self._g_by_y = map(np.concatenate, zip(*parts, strict=True))
        steps, at = self._carried[:, -size:].copy(), self.switches.at
        self.state_jumps = self.switches.state_jumps(system)
        self.timing, self.switch_irregularities = self._timing(forcing)
        if damping:
            self.timing *= 0
        delays = np.einsum("sy,syc->sc", self.timing[:, :size], steps[at - 1])
        delays[:, size:] += self.timing[:, size:]
        steps[at - 1] += self.state_jumps[:, :, None] * delays[:, None]
        self._transfer, self._offsets = np.split(steps, [size], axis=-1)
        last = np.c_[system.terminal_condition(path)[:, :-1], forcing.end]
        self._riccati = riccati_sweep(self._transfer, self._offsets, last)

    def from_start(self, x0: Array) -> Array:
        """Return (y, parameters) at every node, by column. `x0` has a column per parameter."""
        starts = forward_pass(self._transfer, self._offsets, self._riccati, x0)
        unit = np.eye(x0.shape[1])
        return self._at_nodes(np.concatenate([starts, np.tile(unit, (len(starts), 1, 1))], axis=1))

    def by_state(self) -> Array:
        """Return ∂y/∂x at every node, among the extremals that go on from there."""
        n, riccati = self.system.states, self._riccati[:-1]
        identity = np.tile(np.eye(n), (len(riccati), 1, 1))
        y = self._at_nodes(np.concatenate([identity, riccati], axis=1))
        return y @ np.linalg.inv(y[..., :n, :])

    def responses(self, y: Array) -> tuple[Array, Array]:
        """Return the changes in ω and in g that go with these columns, at every node."""
        omega = self.gains @ y[:, :, None]
        return omega, self._g_by_y @ y[:, :, None] + self.path.gradient_change(omega)

    def conjugate_time(self) -> float | None:
        """Return the last time from which the rest of the game has no unique neighbours."""
        n = self.system.states
        closed = self._transfer[:, :n, :n] + self._transfer[:, :n, n:] @ self._riccati[:-1]
        flipped = np.flatnonzero(~(np.linalg.slogdet(closed)[0] > 0))
        return float(self.path.grid.breaks[flipped[-1] + 1]) if len(flipped) else None

    def constraint_irregularities(self, omega: Array, gradient: Array) -> Iterator[str]:
        """Yield one if these `responses` push on a constraint that is only weakly active."""
        path, game = self.path, self.path.game
        target = path.omega - path.gradient() / game.curvature
        touching = game.near_an_edge(target, _Tuning.touch_distance)
        pushes = np.abs(omega - gradient / game.curvature[..., None]).max(axis=(-2, -1))
        shares = path.grid.integral(touching * pushes) / (game.horizon * pushes.max() + 1e-300)
        if shares.max() > _Tuning.max_push:
            yield (
                f"agent {game.names[shares.argmax()]} rests on a constraint that does not press, "
                "so changes up and down have different slopes"
            )

    def _at_nodes(self, starts: Array) -> Array:
        size, count = self.system.size, len(starts)
        later = (self._carried @ starts).reshape(count, -1, size, starts.shape[-1])
        nodes = np.repeat(starts[:, None], later.shape[1] + 1, axis=1)
        nodes[:, 1:, :size] = later
        return nodes

    def _timing(self, forcing: Forcing) -> tuple[Array, list[str]]:
        if not len(self.switches):
            return np.zeros((0, self.gains.shape[-1])), []
        gradients, rates = self.switches.slope_derivatives(self.system, self.gains)
        gradients[:, self.system.size :] += forcing.switches
        found = [self._switch_irregularity(k, rate) for k, rate in enumerate(rates)]
        rates[[each is not None for each in found]] = np.inf
        return -gradients / rates[:, None], [each for each in found if each]

    def _switch_irregularity(self, k: int, rate: float) -> str | None:
        game, switches = self.path.game, self.switches
        actors, t = np.flatnonzero(switches.actors[k]), switches.times[k]
        steps, who = switches.steps[k, actors], " and ".join(game.names[i] for i in actors[:2])
        # Partners switch as one if it costs them to do so one by one.
        partners = game.coupled_by_mean and len(set(game.concept.objective_of[actors])) == 1
        interactions = (game.coupling[actors] * steps @ steps.T)[np.triu_indices(len(actors), 1)]
        if len(actors) > 1 and not (partners and (interactions < 0).all()):
            return f"agents {who} switch at once at t = {t:.4g}, and a change may part them"
        crossing = rate > _Tuning.min_crossing_rate * switches.stiffness[k]
        allowed = _Tuning.max_hamiltonian_jump * switches.stiffness[k] / game.network.strongest_pull
        if crossing and abs(switches.slopes[k]) < allowed:
            return None
        return f"the Hamiltonian's minima do not cross where agent {who} switches at t = {t:.4g}"
