"""One player's optimal control problem on one mesh, with everyone else held fixed."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array
from ...base.budget import Budget
from ...base.buffers import evaluate
from ...model import Ball
from ...model.hamiltonian import Sampled
from ...paths.piecewise import Piecewise, gauss, times_at
from . import ipopt
from .mesh import FINE_NODES, Mesh
from .player import Player, Rollout, instant
from .transcription import transcribe

_STRAYED = 0.04  # a rollout this many `Game.length`s away from the given states has left them
_ACCURATE_DEFECT = 1e-6  # with smaller defects, the NLP's own cost is truer than a rollout's


@dataclass(frozen=True, eq=False)
class Iterate:
    """A control (interval, coefficient, mover, topic) with what follows from it.

    `cost` is the weighted cost by `Rollout`. `x` and `costates` cover the tracked agents.
    """

    control: Array
    x: Piecewise
    cost: float
    costates: Piecewise | None = None
    solved: bool = False
    cost_multipliers: Array | None = None  # the multipliers of the ε-constraints
    nlp_cost: float = np.inf  # the cost by collocation, which a rollout may not confirm

    @property
    def own(self) -> Piecewise:
        """The movers' control as a function of time."""
        return Piecewise(self.x.breaks, self.control)


class Subproblem:
    """The others play `omega`. Their `x` is needed only if x̄ counts and is not all tracked."""

    def __init__(
        self, player: Player, mesh: Mesh, omega: Piecewise, x: Piecewise | None, budget: Budget
    ) -> None:
        game, shape = player.game, player.shape
        if not shape.uses_xbar or shape.tracked == game.n_agents:
            x = None
        self.player, self.mesh, self.omega, self.x, self.budget = player, mesh, omega, x, budget
        self.rollout = Rollout(player, mesh, omega, x)
        self.nlp = transcribe(shape, mesh.size, mesh.degree, mesh.nodes, player.cap is not None)
        # This gives a typical control coefficient a curvature near 1, as IPOPT's tolerances assume.
        self.cost_factor = mesh.size * (mesh.degree + 1) * shape.movers / game.horizon
        self._context = player.context(omega, x, mesh.breaks, mesh.fractions)

    def on(self, mesh: Mesh) -> "Subproblem":
        return Subproblem(self.player, mesh, self.omega, self.x, self.budget)

    def lagrangian(self, iterate: Iterate) -> tuple["Subproblem", Iterate]:
        """The problem and `iterate` without the cap, which its multipliers there replace."""
        if self.player.cap is None:
            return self, iterate
        player = self.player.lagrangian(iterate.cost_multipliers)
        sub = Subproblem(player, self.mesh, self.omega, self.x, self.budget)
        return sub, replace(iterate, cost=sub.at(iterate.control).cost, cost_multipliers=None)

    def project(self, control: Array) -> Array:
        return self.player.game.project(control, self.player.movers)

    def start(self, omega: Piecewise | None = None) -> Iterate:
        """The point at the player's part of a profile; by default, of `self.omega`."""
        return self.nearest((omega or self.omega).of(self.player.movers))

    def interpolate(self, iterate: Iterate) -> Iterate:
        """The same player's point from another mesh, as a start for `solve`.

        It keeps its states and costates, and its cost too if a rollout here strays from them.
        """
        rolled, x = self.nearest(iterate.own), iterate.x.on(self.mesh.breaks, self.mesh.nodes)
        distance = np.abs(x.coefficients[:, -1] - rolled.x.coefficients[:, -1]).max()
        cost = iterate.cost if distance > _STRAYED * self.player.game.length else rolled.cost
        return Iterate(rolled.control, x, cost, iterate.costates, False, iterate.cost_multipliers)

    def along(self, omega: Piecewise, x: Piecewise) -> Iterate:
        """`start`, with the states `x` in place of the rollout's."""
        return replace(self.start(omega), x=x.on(self.mesh.breaks, self.mesh.nodes))

    def nearest(self, own: Piecewise) -> Iterate:
        """The point at an admissible control on this mesh that is close to `own`."""
        return self.at(self.project(own.on(self.mesh.breaks, self.mesh.degree).coefficients))

    def at(self, control: Array) -> Iterate:
        x, costs = self.rollout(control)
        return Iterate(control, x, self.player.merit(costs))

    def costates(self, iterate: Iterate) -> Piecewise:
        if iterate.costates is not None:
            return iterate.costates
        w, p = self.pack(iterate), self.parameters(iterate.control, 0.0)
        return self._costates_from(evaluate(self.nlp.multipliers, w, p)[0])

    def solve(
        self, start: Iterate, *, rho: float = 0.0, tol: float = 1e-8, far: bool = False
    ) -> Iterate:
        """A local minimum near `start`, with the proximal term ρ/2 ∫ |ω − ω_start|².

        If IPOPT fails, the better of its last iterate and `start`, not marked as solved.
        """
        nlp, cap = self.nlp, self.player.cap
        if cap is not None and start.cost_multipliers is None:
            start = replace(start, cost_multipliers=cap.multipliers)
        w, p = self.pack(start), self.parameters(start.control, rho)
        bounds = self.bounds(w)
        guess = self._primal_dual_guess(start, w, p, rho, bounds)
        result, ok = ipopt.minimise(nlp, self.budget, tol, far, p, guess, bounds)
        w = result["x"]
        if not np.isfinite(w).all():
            return self.at(start.control)
        control, x = self.unpack(w)
        end = self.at(self.project(control))
        if not ok:
            return end if end.cost < start.cost else self.at(start.control)
        lam_g = result["lam_g"]
        cost_multipliers = None if cap is None else np.maximum(lam_g[-len(cap.bounds) :], 0)
        nlp_cost = result["f"].item() * self.player.game.length**2 / self.cost_factor
        costates = self._costates_from(lam_g[: nlp.defects])
        found = Iterate(end.control, x, end.cost, costates, True, cost_multipliers, nlp_cost)
        accurate = self.mesh.nodes >= FINE_NODES and self.defects(found).sum() < _ACCURATE_DEFECT
        return replace(found, cost=nlp_cost) if accurate and not rho else found

    def _primal_dual_guess(
        self, start: Iterate, w: Array, p: Array, rho: float, bounds: dict[str, Array]
    ) -> dict[str, Array]:
        if start.cost_multipliers is not None:
            p = self.parameters(start.control, rho, start.cost_multipliers)
        if start.costates is None or self.player.shape.means:
            adjoint = evaluate(self.nlp.multipliers, w, p)[0]
        else:  # in unstable dynamics, the adjoint equations would magnify a small error in `start`
            sampled = start.costates.sample(self.mesh.breaks, self.mesh.fractions)
            adjoint = (sampled / self._costate_factors).ravel()
        # Only a bound that is active gets a multiplier.
        reduced = evaluate(self.nlp.bound_multipliers, w, p, adjoint)[0]
        active = np.where(reduced > 0, bounds["ubx"] - w, w - bounds["lbx"]) < 1e-4
        lam_g = np.pad(adjoint, (0, len(bounds["lbg"]) - len(adjoint)))
        if start.cost_multipliers is not None:
            lam_g[-len(start.cost_multipliers) :] = start.cost_multipliers
        return {"x0": w, "lam_g0": lam_g, "lam_x0": reduced * active}

    def defects(self, iterate: Iterate) -> Array:
        """Per interval, by how many `Game.length`s the states miss the dynamics between nodes."""
        mesh, game = self.mesh, self.player.game
        fractions, weights = gauss(mesh.nodes + 3)
        player, where = self.player, (mesh.breaks, fractions)
        x, omega = (path.sample(*where) / game.length for path in (iterate.x, iterate.own))
        context = np.dstack([player.context(self.omega, self.x, *where), player.clock(*where)])
        model = instant(player.shape).map(count := mesh.size * len(fractions))
        constants = np.tile(player.constants, count)
        velocity = game.length * evaluate(model, x, omega, None, context, constants)[0]
        slopes = iterate.x.derivative().sample(mesh.breaks, fractions)
        defects = np.tensordot(weights, velocity.reshape(slopes.shape) - slopes, (0, 1))
        return mesh.widths * np.abs(defects).max(axis=(1, 2)) / game.length

    def unpack(self, w: Array) -> tuple[Array, Piecewise]:
        """The control and the states in a vector of variables."""
        mesh, shape = self.mesh, self.player.shape
        w = w * self.player.game.length
        rows = np.arange(mesh.size)[:, None] * mesh.nodes + np.arange(mesh.nodes + 1)
        x = w[self.nlp.states].reshape(-1, shape.tracked, shape.topics)[rows]
        control = w[self.nlp.controls].reshape(mesh.size, -1, shape.movers, shape.topics)
        return control, Piecewise(mesh.breaks, x)

    def _costates_from(self, multipliers: Array) -> Piecewise:
        mesh, shape = self.mesh, self.player.shape
        per_node = multipliers.reshape(mesh.size, mesh.nodes, -1, shape.topics)
        values = per_node[:, :, : shape.tracked] * self._costate_factors
        return Piecewise.fit(mesh.breaks, mesh.fractions, values)

    @property
    def _costate_factors(self) -> Array:
        """With defects x' h − h f, a multiplier is −costate × the node's quadrature weight."""
        weights = gauss(self.mesh.nodes)[1][:, None, None]
        return -self.player.game.length / self.cost_factor / weights

    def pack(self, iterate: Iterate) -> Array:
        game, mesh, shape = self.player.game, self.mesh, self.player.shape
        parts = [game.x0[self.player.tracked], iterate.x.coefficients[:, 1:], iterate.control]
        w = np.concatenate([part.ravel() for part in parts]) / game.length
        if not shape.means:
            return w
        paths = (iterate.own, iterate.x)
        sums = np.stack([path.sample(mesh.breaks, mesh.fractions).sum(2) for path in paths], 2)
        rest = self._context[..., -2 * shape.topics :].reshape(sums.shape)
        means = (sums / game.length + rest) / game.n_agents
        return np.concatenate([w, means[:, :, : shape.means].ravel()])

    def parameters(self, centre: Array, rho: float, cost_multipliers: Array | float = 0.0) -> Array:
        """The NLP's parameters, in the order that `Transcription` lists."""
        player, game = self.player, self.player.game
        weights = player.weights[player.movers] + cost_multipliers
        centres = [np.broadcast_to(ball.center, game.n_topics) for ball in self._balls]
        shared = [
            player.constants,
            weights,
            rho * weights,
            np.ravel(centres) / game.length,
            player.terminal_context(self.x),
            [self.cost_factor, 0],
        ]
        return np.concatenate([self._local_parameters(centre).ravel(), *shared])

    def _local_parameters(self, centre: Array) -> Array:
        """One row per node: width, quadrature weight, context, and the proximal term's centre."""
        mesh = self.mesh
        widths = np.broadcast_to(mesh.widths[:, None], (mesh.size, mesh.nodes))
        omega = Piecewise(mesh.breaks, centre).sample(mesh.breaks, mesh.fractions)
        columns = [
            widths,
            widths * gauss(mesh.nodes)[1] * self.cost_factor,
            self._context,
            self.player.clock(mesh.breaks, mesh.fractions),
            omega.reshape(mesh.size, mesh.nodes, -1) / self.player.game.length,
        ]
        return np.dstack(columns).reshape(widths.size, -1)

    @property
    def _balls(self) -> list[Ball]:
        sets = [self.player.game.actions[self.player.movers[k]] for k in self.player.shape.balls]
        return [ball for ball in sets if isinstance(ball, Ball)]

    def bounds(self, w: Array) -> dict[str, Array]:
        game, nlp, mesh = self.player.game, self.nlp, self.mesh
        length, d = game.length, game.n_topics
        sets = [game.actions[i] for i in self.player.movers]
        coefficients = mesh.size * (mesh.degree + 1)
        x = np.stack([np.full(len(w), -np.inf), np.full(len(w), np.inf)])
        fixed = d * self.player.shape.tracked
        x[:, :fixed] = w[:fixed]
        boxes = np.concatenate([s.bounds(d) for s in sets], axis=1) / length
        x[:, nlp.controls] = np.tile(boxes, coefficients)
        in_sets = [np.array(s.rows(d)[1:]) / length for s in sets]
        in_sets += [np.array([[-np.inf], [(ball.radius / length) ** 2]]) for ball in self._balls]
        g = [np.zeros((2, nlp.defects)), np.tile(np.hstack(in_sets), coefficients)]
        if (cap := self.player.cap) is not None:
            upper = cap.bounds * self.cost_factor / length**2
            g.append(np.stack([np.full(len(sets), -np.inf), upper]))
        lbg, ubg = np.hstack(g)
        return {"lbx": x[0], "ubx": x[1], "lbg": lbg, "ubg": ubg}

    def sample(self, iterate: Iterate, fractions: Array) -> Sampled:
        """The Hamiltonian's arguments at fractions of each interval."""
        player, game, where = self.player, self.player.game, (self.mesh.breaks, fractions)
        paths = iterate.x, iterate.own, self.costates(iterate)
        x, omega, costates = (np.concatenate(path.sample(*where)) for path in paths)
        context = self._context
        if fractions is not self.mesh.fractions:
            context = player.context(self.omega, self.x, *where)
        others = game.length * context.reshape(len(x), -1, game.n_topics)
        xbar = (x.sum(axis=1) + others[:, -1])[:, None] / game.n_agents
        omegabar = (omega.sum(axis=1) + others[:, -2])[:, None] / game.n_agents
        t, voices = times_at(*where).ravel(), player.voices(x, np.hstack([omega, others]))
        return Sampled(player.tracked, t, x, omega, xbar, omegabar, voices, costates)
