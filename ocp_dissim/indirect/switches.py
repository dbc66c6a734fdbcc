"""Switches, which are the breaks at which a control jumps, and the steps that move them.

The slope of a cost in a switching time is the jump in its Hamiltonian there. Damped Newton steps
bring that to 0, which is the Weierstrass–Erdmann condition.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..model import Game
from ..model.costs import Cost
from ..model.derivatives import Instants
from ..model.hamiltonian import actors
from ..model.minimiser import ControlStep
from ..paths.piecewise import JUMP, LEAST_JUMP
from .canonical import Canonical
from .equations import Path
from .lobatto import Grid


class _Tuning:
    """Shifts and regularisations of the Hessian are in units of `Switches.stiffness`."""

    min_width = 1e-7  # the shortest interval, as a share of the horizon
    max_delay = 0.04  # per step, as a share of the time in which one speaker moves a judgment
    shifts = np.append(0, np.geomspace(1e-4, 1e6, 34))  # tried until the step is that short
    convexification = 1.2  # the least shift, as a multiple of a negative eigenvalue
    first_regularisation = 0.1  # added for a switch whose slope has changed sign
    regularisation_growth = 4  # the factor for such a switch
    regularisation_decay = 1 / 3  # the factor for any other


class Switches:
    """`at` indexes the breaks, `steps` is ω before less ω after, and `actors` says who switches.

    A jump at a time where the game itself jumps is no switch, since it cannot move.
    """

    def __init__(self, path: Path, least: float = LEAST_JUMP, among: Any = True) -> None:
        steps = path.omega[:-1, -1] - path.omega[1:, 0]
        sizes = np.linalg.norm(among * steps, axis=-1)
        free = ~path.game.at_own_kinks(path.grid.breaks[1:-1])
        found = np.flatnonzero(free & (sizes.max(axis=1) > least * path.game.length))
        self._path, self.at, self.steps = path, 1 + found, steps[found]
        self.actors = actors((among * steps)[found])
        self.times = path.grid.breaks[self.at]

    def __len__(self) -> int:
        return len(self.at)

    @cached_property
    def sides(self) -> tuple[Instants, Instants]:
        return self._path.at(self.at - 1, -1), self._path.at(self.at, 0)

    @cached_property
    def stiffness(self) -> Array:
        """A natural size for the second derivative of a cost in each switching time."""
        game = self._path.game
        return game.network.strongest_pull * (game.curvature * self.steps**2).sum(axis=(1, 2))

    def state_jumps(self, system: Canonical) -> Array:
        """Return what y gains per unit of time by which each switch is delayed."""
        if not len(self):
            return np.zeros((0, system.size))
        return np.subtract(*map(system.slopes, self.sides))

    @cached_property
    def slopes(self) -> Array:
        """The slope of the actors' objectives in each switching time: H before less H after."""
        return self._summed(np.subtract(*(side.hamiltonians for side in self._movers_sides)))

    def slope_derivatives(self, system: Canonical, gains: Array) -> tuple[Array, Array]:
        """Return the gradients of `slopes` in y, and their rates in time along the earlier arc.

        `gains` is ∂ω/∂y at every node, and may have further columns for parameters.
        """
        game, (before, after) = self._path.game, self._movers_sides
        switch, objective, movers = self._pairs
        by_x = self._summed(before.state_gradient - after.state_gradient)
        by_costate = np.zeros_like(self.sides[0].costates)
        by_costate[switch, objective] = before.velocity - after.velocity
        # H is stationary in the movers' ω, so only the others' ω has an effect, through the costs.
        weights, by_omega = game.concept.weights[objective], np.zeros((2, *self.steps.shape))
        early, late = (each.cost_slopes.by_every_control(weights) for each in (before, after))
        for k, (side, halfway, sign) in enumerate(
            zip(self.sides, (early, late), (1, -1), strict=True)
        ):
            true = Cost.running(game, side.t[switch], side.x[switch], side.omega[switch])
            own = sign * (halfway - true.slopes.by_every_control(weights))
            np.add.at(by_omega[k], switch, np.where(movers, own, (early - late) / 2))
        gradients = np.einsum(
            "ksia,ksiay->sy", by_omega, [gains[self.at - 1, -1], gains[self.at, 0]]
        )
        gradients[:, : system.size] += system.pack(by_x, by_costate)
        rates = (gradients[:, : system.size] * system.slopes(self.sides[0])).sum(axis=1)
        if game.moving:
            rates += self._summed(before.hamiltonians_by_time - after.hamiltonians_by_time)
            rates += np.einsum("ksia,ksia->s", by_omega, list(map(_omega_by_time, self.sides)))
        return gradients, rates

    @cached_property
    def _pairs(self) -> tuple[Any, Any, Any]:
        """Each switch with each objective that acts in it, and a mask of the latter's movers."""
        objective_of = self._path.game.concept.objective_of
        switch, agent = np.nonzero(self.actors)
        switch, objective = np.unique([switch, objective_of[agent]], axis=1)
        return switch, objective, (objective[:, None] == objective_of)[..., None]

    @cached_property
    def _movers_sides(self) -> list[Instants]:
        """For each pair, the system with its movers on either side and all others halfway."""
        (before, after), (switch, _, movers) = self.sides, self._pairs
        middle = (before.omega + after.omega)[switch] / 2
        omegas = (np.where(movers, side.omega[switch], middle) for side in self.sides)
        x, costates, t = (each[switch] for each in (before.x, before.costates, self.times))
        return [Instants(before.game, t, x, omega, costates) for omega in omegas]

    def _summed(self, values: Array) -> Array:
        """Sum each pair's value for its objective, from (pair, objective, …) to (switch, …)."""
        switch, objective, _ = self._pairs
        total = np.zeros((len(self), *values.shape[2:]))
        np.add.at(total, switch, values[np.arange(len(values)), objective])
        return total


def _omega_by_time(at: Instants) -> Array:
    """∂ω/∂t with x and φ held, from central differences of g."""
    step = 1e-6 * at.game.horizon
    later, sooner = (
        Instants(at.game, at.t + h, at.x, at.omega, at.costates) for h in (step, -step)
    )
    by_time = (later.gradient() - sooner.gradient()) / (2 * step)
    return ControlStep(at).response(by_time[..., None])[..., 0]


def longest_delay(game: Game) -> float:
    return _Tuning.max_delay / game.network.strongest_pull


class SwitchingTimeStep:
    """Newton's steps. A switch that oscillates, as at a kink in the cost, is regularised."""

    def __init__(self, game: Game) -> None:
        self._longest = longest_delay(game)
        self._last = np.zeros((3, 0))  # times, slopes and regularisations
        self.taken = 0

    def propose(
        self, switches: Switches, slopes: Array, hessian: Array, least: float
    ) -> Array | None:
        """Return each switch's delay, or None unless they promise to gain more than `least`."""
        unit = np.sqrt(switches.stiffness)
        regularisation = self._regularisation(switches.times, slopes)
        hessian = hessian / np.outer(unit, unit) + np.diag(regularisation)
        if not np.isfinite(hessian).all():
            return None
        # Only a minimum will do, so the step goes down any negative curvature.
        convex = max(0.0, -_Tuning.convexification * np.linalg.eigvals(hessian).real.min())
        for shift in convex + _Tuning.shifts:
            delays = -np.linalg.lstsq(hessian + shift * np.eye(len(unit)), slopes / unit)[0] / unit
            if np.abs(delays).max() <= self._longest:
                break
        if not np.abs(slopes * delays).sum() > least:
            return None
        self._last = np.array([switches.times + delays, slopes, regularisation])
        self.taken += 1
        return delays

    def _regularisation(self, times: Array, slopes: Array) -> Array:
        if not self._last.size:
            return np.zeros(len(times))
        _, before, last = self._last[:, np.abs(times[:, None] - self._last[0]).argmin(axis=1)]
        overshot = slopes * before < -(before**2) / 2
        raised = _Tuning.regularisation_growth * last + _Tuning.first_regularisation
        return np.where(overshot, raised, _Tuning.regularisation_decay * last)


class ShiftedGrid:
    """The grid after each switch is delayed, and how values carry over to it."""

    def __init__(self, path: Path, switches: Switches, delays: Array) -> None:
        self._old, self._switches, self._delays = path.grid, switches, delays
        self._game, old = path.game, path.grid.breaks
        self._times = _merged(path.game, switches, np.clip(switches.times + delays, 0, old[-1]))
        self.grid = Grid(with_breaks(np.delete(old, switches.at), self._times))

    def values(self, y: Array, state_jumps: Array) -> Array:
        """Carry over the linear prediction of y, which jumps at each switch's old time."""
        old, switches, t = self._old, self._switches, self.grid.times[..., None]
        passed = np.arange(len(old.widths))[:, None] >= switches.at
        joined = old.fit(y - (passed @ (state_jumps * self._delays[:, None]))[:, None])
        ramps = np.minimum(t, self._times) - np.minimum(t, switches.times)
        return self.grid.sample(joined) + ramps @ state_jumps

    def controls(self, omega: Array) -> Array:
        """Carry over ω. Each agent stays on her arc, even if others' switches move past hers."""
        old, t, horizon = self._old.fit(omega), self.grid.times, self._old.breaks[-1]
        margin, new = _Tuning.min_width / 4 * horizon, []
        # An agent who only follows may yet change basin, and must not be left behind.
        far = np.linalg.norm(self._switches.steps, axis=-1) > JUMP * self._game.length
        for agent, hers in enumerate((self._switches.actors | far).T):
            arc = np.searchsorted(np.sort(self._times[hers]), t.mean(axis=1))[:, None]
            ends = np.r_[0, self._switches.times[hers], horizon]
            new.append(old.of(agent)(np.clip(t, ends[arc] + margin, ends[arc + 1] - margin)))
        return np.stack(new, axis=2)


def with_breaks(breaks: Array, times: Array) -> Array:
    """Add the times as breaks, and drop the inner breaks that would leave a sliver beside one."""
    horizon, sliver = breaks[-1], _Tuning.min_width * breaks[-1]
    times = np.unique(times[(times > sliver) & (times < horizon - sliver)])
    times = times[np.diff(times, prepend=0) > sliver]
    clear = np.abs(breaks[:, None] - times).min(axis=1, initial=np.inf) > sliver
    return np.union1d(breaks[clear], times)


def _merged(game: Game, switches: Switches, times: Array) -> Array:
    """Merge two switches that meet, if they are one agent's or the mean ω̄ locks them together."""
    shifts, weighed = ((switches.steps * w).sum(axis=1) for w in (1, game.coupling))
    # One switch's slope changes by this much as it passes the other.
    locking = -(weighed @ shifts.T) / game.n_agents
    locked = np.minimum(locking, locking.T) > np.abs(switches.slopes).max() / 2
    ordered = np.triu(switches.actors @ switches.actors.T | locked, 1)
    group = np.arange(len(times))
    while (met := ordered & (group[:, None] != group) & (times[:, None] >= times)).any():
        together = np.isin(group, group[np.argwhere(met)[0]])
        group[together], times[together] = group[together][0], times[together].mean()
    return times
