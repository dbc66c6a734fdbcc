"""The Hamiltonian as a function of one agent's ω, and its global minimum.

By the minimum principle, an optimal ω minimises H at every instant. H has several local minima,
since she may stay within the kernel's reach of a listener, or leave it. The amount by which H lies
above its minimum is the Hamiltonian gap. Its integral is what a better control gains, to first
order.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..base.arrays import Array, Indices
from ..base.native import as_int64, loops
from .compiled.kernels import pulls, tabulated
from .costs import Term, dot
from .game import Game

ROUNDS_FOR_GAPS = 7  # of the pattern search, where the gap itself is wanted and not only the basin


class _Tuning:
    # Candidates lie at these distances from a listener, as shares of the kernel's reach. They crowd
    # towards the end of the reach, since a bump pulls hardest there.
    radii = np.array([0.3, 0.55, 0.7, 0.8, 0.88, 0.94, 0.97])
    most_listeners = 6  # that get such candidates: those with the largest costates
    grid_sides = (25, 9, 5)  # points per axis of a grid on the action set, for 1, 2 and 3 topics
    random_points = 128  # take the grid's place on more topics
    first_step = 0.03  # of the pattern search, as a share of the reach
    shrinking = 0.3  # of that step in each round
    actor_share = 0.3  # an agent who jumps by less than this share of the largest only follows ω̄
    chunk = 32_000  # pulls that are evaluated at a time, so that they stay in the cache


class Sampled(NamedTuple):
    """A batch of instants, as (instant, agent, topic) for the `agents` that an objective tracks.

    `omega` has a column for each of its movers, who come first.
    """

    agents: Indices
    t: Array
    x: Array
    omega: Array
    xbar: Array  # (instant, 1, topic), as is ω̄
    omegabar: Array
    voices: Array | None  # (instant, mover, topic + 1), if the game has any
    costates: Array

    @classmethod
    def of(
        cls, game: Game, movers: Indices, t: Array, x: Array, omega: Array, costates: Array
    ) -> "Sampled":
        """From arrays that hold everyone."""
        agents = np.append(movers, np.setdiff1d(game.tracked(movers), movers))
        means = x.mean(axis=1, keepdims=True), omega.mean(axis=1, keepdims=True)
        voices = cls.voices_of(game, movers, x, omega)
        return cls(agents, t, x[:, agents], omega[:, movers], *means, voices, costates[:, agents])

    @staticmethod
    def voices_of(game: Game, movers: Indices, x: Array, omega: Array) -> Array | None:
        if not (network := game.voices):
            return None
        edges = network.heard_by(movers)
        z = omega[:, network.speaker[edges]] - x[:, network.listener[edges]]
        return network.voices_summed(
            z, edges, np.searchsorted(movers, network.listener[edges]), len(movers)
        )


class _OwnTerms:
    """What one mover's ω changes in the running costs and in her drift, beyond any closed form.

    `inputs` are those of the terms, for all movers.
    """

    def __init__(
        self, game: Game, weights: Array, at: Sampled, inputs: dict[str, Array], mover: int
    ) -> None:
        movers, agent = at.agents[: at.omega.shape[1]], at.agents[mover]
        self._game, self._current = game, at.omega[:, mover, None]
        self._costate = at.costates[:, mover, None] if game.terms.uses("drift", "omega") else None
        # The movers whose costs she has a part in.
        columns = np.array([mover]) if game.coupled_by_mean else np.arange(len(movers))
        if network := game.voices:
            edges = np.union1d(network.spoken_by(np.array([agent])), network.loops[agent])
            self._edges = edges[np.isin(network.listener[edges], movers)]
            columns = np.searchsorted(movers, network.listener[self._edges])
        self._own = np.searchsorted(columns, mover)
        self._agents, self._weights = movers[columns], weights[movers[columns]]
        # An axis for the candidates follows that of the instants.
        self._inputs = {name: _of_agents(each, columns) for name, each in inputs.items()}
        self._by_instant = [name for name, each in self._inputs.items() if each.ndim == 3]
        self._inputs |= {name: self._inputs[name][:, None] for name in self._by_instant}
        if network:  # hers are left out, and each candidate adds its own
            hers = network.voices(self._current[:, :, None] - self._inputs["x"], self._edges)
            self._inputs["voices"] = self._inputs["voices"] - hers
        self._here = self._values(self._current, slice(None))

    def __call__(self, omega: Array) -> Array:
        parts = _chunks(omega, len(self._agents))
        return np.concatenate([self._values(omega[part], part) for part in parts]) - self._here

    def _values(self, omega: Array, part: slice) -> Array:
        game = self._game
        inputs = self._inputs | {name: self._inputs[name][part] for name in self._by_instant}
        hers = (np.arange(len(self._agents)) == self._own)[:, None]
        inputs["omega"] = np.where(hers, omega[:, :, None], inputs["omega"])
        if game.voices:
            added = game.voices.voices(omega[:, :, None] - inputs["x"], self._edges)
            inputs["voices"] = inputs["voices"] + added
        elif not game.coupled_by_mean:
            step = (omega - self._current[part])[:, :, None]
            inputs["omegabar"] = inputs["omegabar"] + step / game.n_agents
        values = np.zeros(omega.shape[:2])
        if not game.closed_form:
            values += game.terms.values("running", (), inputs, self._agents) @ self._weights
        if self._costate is not None:
            drifts = game.terms.values("drift", (), inputs, self._agents)
            values += dot(drifts[..., self._own, :], self._costate[part])
        return values


def _chunks(omega: Array, terms: int) -> list[slice]:
    """Slices of the instants, if each candidate needs so many terms."""
    rows = max(1, _Tuning.chunk // (omega.shape[1] * max(1, terms)))
    return [slice(k, k + rows) for k in range(0, len(omega), rows)]


def _of_agents(values: Array, columns: Indices) -> Array:
    """The columns of an input of the terms, unless all agents share it."""
    return values.take(columns, -2) if values.ndim > 1 and values.shape[-2] > 1 else values


class Hamiltonian:
    """Σ_k w_k L_k + Σ_j φ_j · x_j' at a batch of instants, up to terms free of one mover's ω.

    The running cost is a parabola with this `slope` at the current ω and this `curvature`, plus the
    `rest`. `myopic` is a guess at where it is least.
    """

    def __init__(
        self,
        game: Game,
        at: Sampled,
        mover: int,
        slope: Array,
        curvature: float,
        rest: _OwnTerms | None,
        myopic: Array,
    ) -> None:
        network, n, agent = game.network, game.n_agents, at.agents[mover]
        columns = np.full(n, -1)
        columns[at.agents] = np.arange(len(at.agents))
        # Only listeners who are tracked, and whose costates are not 0, have a part in H.
        edges = network.spoken_by(at.agents[mover : mover + 1])
        edges = edges[columns[network.listener[edges]] >= 0]
        self._edges = edges[at.costates[:, columns[network.listener[edges]]].any(axis=(0, 2))]
        listeners = columns[network.listener[self._edges]]
        self._game, self._set = game, game.actions[agent]
        self._x, self._costates = at.x.take(listeners, 1), at.costates.take(listeners, 1)
        self.current = at.omega[:, mover]
        self._slope, self._curvature, self._rest, self._myopic = slope, curvature, rest, myopic

    @classmethod
    def of_each(cls, game: Game, weights: Array, at: Sampled) -> Iterator["Hamiltonian"]:
        """One per mover of the objective with these weights."""
        n, movers = game.n_agents, at.agents[: at.omega.shape[1]]
        inputs = game.term_inputs(at.t, at.x[:, : len(movers)], at.omega, movers)
        inputs |= {"xbar": at.xbar, "omegabar": at.omegabar}
        inputs |= {} if at.voices is None else {"voices": at.voices}
        cost, (own, through_mean) = Term(game, "running", inputs, movers), game.cost_curvatures
        shared = (
            weights[movers] @ cost.derivative("omegabar") / n,
            (weights @ through_mean).item() / n**2,
        )
        steered = game.terms.uses("drift", "omega")
        for k, agent in enumerate(movers):
            slope = (
                weights[agent] * cost.derivative("omega")[..., k, :]
                + shared[0]
                + 0 * at.omega[:, k]
            )
            curvature = weights[agent] * own[agent, 0] + shared[1]
            myopic = at.omega[:, k] - slope / (curvature or 1.0)
            if not game.coupled_by_mean:
                slope, curvature = 0 * slope, 0.0
            elif not game.closed_form:
                slope, curvature = shared[0] + 0 * slope, shared[1]
            rest = (
                _OwnTerms(game, weights, at, inputs, k) if steered or not game.closed_form else None
            )
            yield cls(game, at, k, slope, curvature, rest, myopic)

    def __call__(self, omega: Array) -> Array:
        """Its values for candidates (instant, candidate, topic)."""
        parts = _chunks(omega, len(self._edges))
        return self._running(omega) + np.concatenate([self._pulls(omega, part) for part in parts])

    def _running(self, omega: Array) -> Array:
        step = omega - self.current[:, None]
        parabola = dot(step, 0.5 * self._curvature * step + self._slope[:, None])
        return parabola + self._rest(omega) if self._rest else parabola

    def _pulls(self, omega: Array, part: slice) -> Array:
        z = omega[part, :, None] - self._x[part, None]
        strengths = self._game.network.strengths(z, self._edges)
        return np.einsum("ice,ice->ic", strengths, dot(z, self._costates[part, None]))

    def _approximately(self, omega: Array) -> Array:
        """Its values by the kernels' tables, which are good enough to rank candidates."""
        game, out = self._game, np.empty(omega.shape[:2])
        if not self._costates.any():  # as with window 0, which then needs no compiled loop
            return self._running(omega)
        if not all(kernel.radial for kernel in game.network.kernels):
            return self(omega)
        scaled = np.divide(omega, game.length, order="C")
        loops(game.n_topics).call(pulls, *self._tables, scaled, out)
        return self._running(omega) + out

    @cached_property
    def _tables(self) -> tuple[Any, ...]:
        game, network = self._game, self._game.network
        costates = self._costates * (game.length * network.weight[self._edges, None])
        kinds = as_int64(network.kind[self._edges])
        return tabulated(game), game.n_topics, kinds, self._x / game.length, costates

    def minimum(self, rounds: int) -> tuple[Array, Array]:
        """Per instant, the best admissible value found and how far the current one lies above it.

        A grid search, then `rounds` of a pattern search around the best point and the current one.
        """
        candidates = self._set.project(self._candidates())
        instants = np.arange(len(candidates))
        winner = candidates[instants, self._approximately(candidates).argmin(axis=1)]
        seeds = np.stack([winner, self._set.project(self.current)], axis=1)
        topics = seeds.shape[2]
        size = _Tuning.first_step * min(self._reach, 2 * self._game.length)
        axes = np.vstack([np.zeros(topics), *[s * np.eye(topics) for s in (1, -1, 0.4, -0.4)]])
        for _ in range(rounds):
            near = self._set.project(seeds[:, :, None] + size * axes)
            values = self._approximately(near.reshape(len(near), -1, topics)).reshape(
                near.shape[:3]
            )
            seeds = np.take_along_axis(near, values.argmin(axis=2)[..., None, None], 2)[:, :, 0]
            size *= _Tuning.shrinking
        values = self(np.concatenate([seeds, self.current[:, None]], axis=1))
        best = values[:, :2].argmin(axis=1)
        return seeds[instants, best], values[:, 2] - values[instants, best]

    @property
    def _reach(self) -> float:
        lower, upper = self._game.hull
        reach = max(kernel.reach for kernel in self._game.network.kernels)
        return min(reach, float(np.linalg.norm(upper - lower)))

    def _candidates(self) -> Array:
        """The running cost's minimiser, a grid, and points in and just out of listeners' reach."""
        instants, topics = self.current.shape
        lower, upper = self._set.bounds(topics)
        myopic = self._myopic[:, None]
        grid = lower + _grid(topics) * (upper - lower)
        parts = [myopic, np.broadcast_to(grid, (instants, *grid.shape))]
        if len(self._edges):
            strongest = np.argsort(-dot(self._costates, self._costates), axis=1)
            strongest = strongest[:, : _Tuning.most_listeners, None]
            x = np.take_along_axis(self._x, strongest, 1)
            descent = _unit(-np.take_along_axis(self._costates, strongest, 1))
            in_reach = x[:, :, None] + descent[:, :, None] * (self._reach * _Tuning.radii[:, None])
            out_of_reach = x + _unit(myopic - x) * self._reach
            parts += [in_reach.reshape(instants, -1, topics), out_of_reach]
        return np.concatenate(parts, axis=1)


def whole_hamiltonian(
    game: Game, weights: Array, t: Array, x: Array, omega: Array, costates: Array
) -> Array:
    """Σ_k w_k L_k + Σ_j φ_j · x_j', for arrays (…, N, d)."""
    motion = (costates * game.velocity(x, omega, t)).sum(axis=(-2, -1))
    return (game.running_costs(x, omega, t) * weights).sum(axis=-1) + motion


def actors(steps: Array) -> Any:
    """Who switches, if ω jumps by these `steps` (switch, agent, topic). The others only follow."""
    sizes = np.linalg.norm(steps, axis=-1)
    return sizes >= _Tuning.actor_share * sizes.max(axis=1, keepdims=True)


def switching_slopes(
    game: Game, weights: Array, t: Array, x: Array, before: Array, after: Array, costates: Array
) -> tuple[Array, Array]:
    """An objective's slope in the time at which ω jumps, and the ridge that the jump crosses.

    The slope is H before less H after. The ridge is how far H, halfway, lies above their mean.
    """
    halfway = (before + after) / 2
    omega = np.array([before, after, halfway])
    early, late, middle = whole_hamiltonian(game, weights, t, x + 0 * omega, omega, costates)
    return early - late, middle - (early + late) / 2


def hamiltonian_gaps(game: Game, t: Array, x: Array, omega: Array, costates: Array) -> Array:
    """The gaps of all agents, as (instant, agent), from arrays that hold everyone."""
    gaps = np.empty(x.shape[:2])
    for k, (movers, weights) in enumerate(game.concept.objectives):
        at = Sampled.of(game, movers, t, x, omega, costates[:, k])
        for agent, each in zip(movers, Hamiltonian.of_each(game, weights, at), strict=True):
            gaps[:, agent] = each.minimum(ROUNDS_FOR_GAPS)[1]
    return gaps


class Gaps(NamedTuple):
    """How far a whole profile is from the pointwise minimum condition."""

    greatest: Array  # per agent, the largest Hamiltonian gap
    times: Array  # when that is
    integrals: Array  # per objective, the gap's integral: the decrease predicted to first order

    @classmethod
    def along(cls, game: Game, breaks: Array, x: Array, omega: Array, costates: Array) -> "Gaps":
        """From the values in the middle of each interval."""
        middles = (breaks[1:] + breaks[:-1]) / 2
        gaps = np.maximum(hamiltonian_gaps(game, middles, x, omega, costates), 0)
        integrals = (game.concept.weights != 0) @ (np.diff(breaks) @ gaps)
        return cls(gaps.max(axis=0), middles[gaps.argmax(axis=0)], integrals)


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.sqrt(dot(vectors, vectors)), 1e-150)[..., None]


@cache
def _grid(topics: int) -> Array:
    """Points that fill the unit cube."""
    if topics > 3:
        return (
            np.random.default_rng(0).uniform(-0.2, 1.2, (_Tuning.random_points, topics)).clip(0, 1)
        )
    side = np.linspace(0, 1, _Tuning.grid_sides[topics - 1])
    return np.stack(np.meshgrid(*[side] * topics), axis=-1).reshape(-1, topics)
