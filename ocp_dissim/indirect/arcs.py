"""Changes to the arcs of a path: moved switches, new ones, and other grids."""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..model.hamiltonian import Hamiltonian, Sampled
from ..paths import Piecewise
from ..paths.piecewise import JUMP, times_at
from .canonical import Canonical
from .equations import Path
from .lobatto import Grid
from .switches import Switches

_SLIVER = 1e-7  # of the horizon: the shortest interval
_NARROW = 1e-5  # of the horizon: an interval that is split no further to find a jump
_LEAST_LEAP, _OUT_OF_LINE = 2e-3, 2  # the latter times the other changes in its interval
_POLISH = 4  # rounds, of the Hamiltonian's global minimum
_PULSE = 0.2  # a new arc's share of the stretch on which it would pay
_RIVAL = 0.1  # of the most that a new arc would gain: what the others added with it must gain


def regridded(system: Canonical, path: Path, breaks: Array) -> Path:
    grid = Grid(breaks)
    y, near = (grid.sample(path.grid.fit(each)) for each in (system.values(path), path.omega))
    return system.path(grid, y, near)


def separated(system: Canonical, path: Path, damping: float = 0.0) -> Path:
    """With a break wherever ω leaps from one node to the next. A jump there becomes a switch."""
    old = path.grid
    leaps = np.abs(np.diff(path.omega, axis=1)).max(axis=3) / path.game.length
    steep = leaps > _LEAST_LEAP + _OUT_OF_LINE * (leaps.sum(axis=1, keepdims=True) - leaps)
    leaps = (leaps * (steep | (leaps > 2 * JUMP))).max(axis=2)
    wide = old.widths[:, None] > _NARROW * old.breaks[-1]
    found = wide & (leaps > 0) & (leaps == leaps.max(axis=1, keepdims=True))
    if not found.any():
        return path
    cells = times_at(old.breaks, np.append(0, old.fractions[1:] + old.fractions[:-1]) / 2)
    said = path.omega.reshape(-1, 1, *path.omega.shape[2:])
    nearest = Piecewise(np.append(cells, old.breaks[-1]), said)
    grid = Grid(np.union1d(old.breaks, cells[:, 1:][found]))
    y = grid.sample(old.fit(system.values(path)))
    return system.path(grid, y, grid.sample(nearest), damping, grid.sample(old.fit(path.omega)))


class Move:
    """The grid after each switch is put off by its delay, and how values carry over to it."""

    def __init__(self, path: Path, switches: Switches, delays: Array) -> None:
        self._old, self._switches, self._delays = path.grid, switches, delays
        old = path.grid.breaks
        self._times = _in_order(path, switches, np.clip(switches.times + delays, 0, old[-1]))
        self.grid = Grid(with_breaks(np.delete(old, switches.at), self._times))

    def values(self, y: Array, state_jumps: Array) -> Array:
        """From the linear forecast, in which y jumps by the kick at each switch's old time."""
        old, switches, t = self._old, self._switches, self.grid.times[..., None]
        passed = np.arange(len(old.widths))[:, None] >= switches.at
        joined = old.fit(y - (passed @ (state_jumps * self._delays[:, None]))[:, None])
        ramps = np.minimum(t, self._times) - np.minimum(t, switches.times)
        return self.grid.sample(joined) + ramps @ state_jumps

    def words(self, omega: Array) -> Array:
        """Each agent stays on her own arc, however the others' switches move past hers."""
        said, t, horizon = self._old.fit(omega), self.grid.times, self._old.breaks[-1]
        margin, words = _SLIVER / 4 * horizon, []
        for agent, mine in enumerate(self._switches.actors.T):
            arc = np.searchsorted(self._times[mine], t.mean(axis=1))[:, None]
            ends = np.r_[0, self._switches.times[mine], horizon]
            words.append(said.of(agent)(np.clip(t, ends[arc] + margin, ends[arc + 1] - margin)))
        return np.stack(words, axis=2)


def with_breaks(breaks: Array, times: Array) -> Array:
    """Those that would leave a sliver give way to the times, except at the ends."""
    horizon, sliver = breaks[-1], _SLIVER * breaks[-1]
    times = np.unique(times[(times > sliver) & (times < horizon - sliver)])
    times = times[np.diff(times, prepend=0) > sliver]
    clear = np.abs(breaks[:, None] - times).min(axis=1, initial=np.inf) > sliver
    return np.union1d(breaks[clear], times)


def _in_order(path: Path, switches: Switches, times: Array) -> Array:
    """An agent's switches merge when they meet. So do two that the mean ω̄ locks together."""
    game, actors = path.game, switches.actors
    shifts, weighed = ((switches.steps * w).sum(axis=1) for w in (1, game.coupling))
    # By this much one switch's slope changes as it passes the other.
    locking = -(weighed @ shifts.T) / game.n_agents
    locked = np.minimum(locking, locking.T) > np.abs(switches.slopes).max() / 2
    ordered, group = np.triu(actors @ actors.T | locked, 1), np.arange(len(times))
    while (met := ordered & (group[:, None] != group) & (times[:, None] >= times)).any():
        together = np.isin(group, group[np.argwhere(met)[0]])
        group[together], times[together] = group[together][0], times[together].mean()
    return times


class Stretch(NamedTuple):
    """Of this `width`, on which `agent` would `gain` by another `word`, and most so at `time`."""

    gain: float
    agent: int
    time: float
    width: float
    word: Array


class HamiltonianGaps:
    """Where another basin of the Hamiltonian lies lower. `gains` are per stretch and agent."""

    def __init__(self, path: Path) -> None:
        game, self._path = path.game, path
        x, omega, costates = (
            each.reshape(-1, *each.shape[2:]) for each in (path.x, path.omega, path.costates)
        )
        times, weights = path.grid.times.ravel(), path.grid.weights.ravel()
        self.stretches: list[Stretch] = []
        hamiltonians = (
            pair
            for k, (movers, weights) in enumerate(game.concept.objectives)
            for pair in zip(
                movers,
                Hamiltonian.of_each(
                    game,
                    weights,
                    Sampled.of(game, movers, path.t.ravel(), x, omega, costates[:, k]),
                ),
                strict=True,
            )
        )
        for agent, hamiltonian in hamiltonians:
            best, gaps = hamiltonian.minimum(_POLISH)
            far = np.abs(best - omega[:, agent]).max(axis=1) > JUMP * game.length
            nodes = np.flatnonzero(far & (gaps > 0))
            for run in np.split(nodes, 1 + np.flatnonzero(np.diff(nodes) > 1)):
                if len(run):
                    peak, gain = run[gaps[run].argmax()], float(weights[run] @ gaps[run])
                    width = weights[run].sum()
                    self.stretches.append(Stretch(gain, agent, times[peak], width, best[peak]))

    @property
    def gain(self) -> float:
        """What closing every gap would gain, to first order."""
        return sum(each.gain for each in self.stretches)

    def with_new_arcs(self, system: Canonical, longest: float) -> Path:
        """With a short arc in the lower basin, where that pays most."""
        path, most = self._path, max(each.gain for each in self.stretches)
        chosen = [each for each in self.stretches if each.gain >= _RIVAL * most]
        halves = [min(_PULSE * each.width, longest) / 2 for each in chosen]
        spans = np.array([[c.time - h, c.time + h] for c, h in zip(chosen, halves, strict=True)])
        kept = np.append(spans, Switches(path).times)
        grid = Grid(with_breaks(path.grid.breaks, kept))
        y, near = (grid.sample(path.grid.fit(each)) for each in (system.values(path), path.omega))
        middles = grid.times.mean(axis=1)
        for each, (begin, end) in zip(chosen, spans, strict=True):
            near[(middles > begin) & (middles < end), :, each.agent] = each.word
        return system.path(grid, y, near)
