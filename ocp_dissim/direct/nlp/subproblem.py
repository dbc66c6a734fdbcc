"""One player's optimal control problem on one mesh, with everyone else held fixed."""

from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array
from ...base.budget import Budget
from ...model import Ball
from ...paths.piecewise import Piecewise, gauss
from . import ipopt
from .mesh import Mesh
from .player import Player
from .rollout import Rollout
from .transcription import transcribe

# Paths further apart than this many `Problem._length`s are different plans.
_ASTRAY = 0.04


@dataclass(frozen=True, eq=False)
class Point:
    """A control (interval, coefficient, free agent, topic) with what follows from it.

    `cost` is the weighted cost by `Rollout`. `x` and `costates` cover the tracked agents.
    """

    control: Array
    x: Piecewise
    cost: float
    costates: Piecewise | None = None
    solved: bool = False
    prices: Array | None = None  # the multipliers of the caps
    promised: float = np.inf  # the NLP's own cost, if the rollout strays from its plan

    @property
    def own(self) -> Piecewise:
        return Piecewise(self.x.breaks, self.control)


class Subproblem:
    """`x` is needed only by a player who cares about x̄ without tracking every judgment.

    `caps` bounds each free agent's cost (less ζ T λ(x̄(0))) from above.
    """

    def __init__(
        self,
        player: Player,
        mesh: Mesh,
        omega: Piecewise,
        x: Piecewise | None,
        budget: Budget,
        caps: Array | None = None,
    ) -> None:
        problem, shape = player.problem, player.shape
        if shape.information is None or shape.tracked == problem.n_agents:
            x = None
        self.player, self.mesh, self.omega, self.x, self.budget = player, mesh, omega, x, budget
        self.rollout = Rollout(player, mesh, omega, x)
        self._caps = caps
        self.nlp = transcribe(shape, mesh.size, mesh.degree, mesh.nodes, caps is not None)
        # Gives a typical control coefficient a curvature near 1, as IPOPT's tolerances assume.
        self.gain = mesh.size * (mesh.degree + 1) * shape.free / problem.horizon
        self._context = player.context(omega, x, mesh.breaks, mesh.fractions)

    def on(self, mesh: Mesh) -> "Subproblem":
        return Subproblem(self.player, mesh, self.omega, self.x, self.budget, self._caps)

    def project(self, control: Array) -> Array:
        problem, free = self.player.problem, self.player.free
        if len(free) == 1:
            return problem.actions[free[0]].project(control)
        return problem._project(control)

    def start(self, omega: Piecewise | None = None) -> Point:
        """The point at the player's part of a profile; by default, of the one being played."""
        omega = omega or self.omega
        return self._nearest(Piecewise(omega.breaks, omega.coefficients[:, :, self.player.free]))

    def carry(self, point: Point) -> Point:
        """The same player's point from another mesh, as a start for `solve`.

        It keeps its states and costates, and its cost too if a rollout here strays from them.
        """
        rolled, x = self._nearest(point.own), point.x.on(self.mesh.breaks, self.mesh.nodes)
        cost = point.cost if self._apart(x, rolled.x) else rolled.cost
        return Point(rolled.control, x, cost, point.costates)

    def along(self, omega: Piecewise, x: Piecewise) -> Point:
        """`start`, with the states `x` in place of the rollout's."""
        return replace(self.start(omega), x=x.on(self.mesh.breaks, self.mesh.nodes))

    def _apart(self, one: Piecewise, other: Piecewise) -> bool:
        distance = np.abs(one.coefficients[:, -1] - other.coefficients[:, -1]).max()
        return bool(distance > _ASTRAY * self.player.problem._length)

    def _nearest(self, own: Piecewise) -> Point:
        return self.at(self.project(own.on(self.mesh.breaks, self.mesh.degree).coefficients))

    def at(self, control: Array) -> Point:
        x, costs = self.rollout(control)
        return Point(control, x, float(self.player.weights[self.player.free] @ costs))

    def costates(self, point: Point) -> Piecewise:
        if point.costates is not None:
            return point.costates
        adjoint = self.nlp.multipliers(self.pack(point), self.parameters(point.control, 0.0))
        return self.costates_from(adjoint.full())

    def solve(
        self, start: Point, *, rho: float = 0.0, tol: float = 1e-8, far: bool = False
    ) -> Point:
        """A local minimum near `start`, with the proximal term ρ/2 ∫ |ω − ω_start|².

        If IPOPT fails, the better of its last iterate and `start`, not marked as solved.
        """
        nlp = self.nlp
        w, p = self.pack(start), self.parameters(start.control, rho)
        bounds = self._bounds(w)
        priced = p if start.prices is None else self.parameters(start.control, rho, start.prices)
        if start.costates is None or self.player.shape.means:
            adjoint = nlp.multipliers(w, priced).full().ravel()
        else:  # in unstable dynamics, the adjoint equations would magnify a small error in `start`
            sampled = start.costates.sample(self.mesh.breaks, self.mesh.fractions)
            adjoint = (sampled / self._costate_factors).ravel()
        reduced = nlp.bound_multipliers(w, priced, adjoint).full().ravel()
        pressed = np.where(reduced > 0, bounds["ubx"] - w, w - bounds["lbx"]) < 1e-4
        lam_g = np.pad(adjoint, (0, len(bounds["lbg"]) - len(adjoint)))
        if start.prices is not None:
            lam_g[-len(start.prices) :] = start.prices
        guess = {"x0": w, "lam_g0": lam_g, "lam_x0": reduced * pressed}
        result, ok = ipopt.minimise(nlp, self.budget, tol, far, p, guess, bounds)
        w = result["x"].full().ravel()
        if not np.isfinite(w).all():
            return self.at(start.control)
        control, x = self.unpack(w)
        end = self.at(self.project(control))
        if not ok:
            return end if end.cost < start.cost else self.at(start.control)
        lam_g = result["lam_g"].full().ravel()
        prices = None if self._caps is None else np.maximum(lam_g[-len(self._caps) :], 0)
        planned = float(result["f"]) * self.player.problem._length**2 / self.gain
        promised = planned if end.cost > planned and self._apart(x, end.x) else np.inf
        costates = self.costates_from(lam_g[: nlp.defects])
        return Point(end.control, x, end.cost, costates, True, prices, promised)

    def unpack(self, w: Array) -> tuple[Array, Piecewise]:
        """The control and the states in a vector of variables."""
        mesh, shape = self.mesh, self.player.shape
        w = w * self.player.problem._length
        rows = np.arange(mesh.size)[:, None] * mesh.nodes + np.arange(mesh.nodes + 1)
        x = w[self.nlp.states].reshape(-1, shape.tracked, shape.topics)[rows]
        control = w[self.nlp.controls].reshape(mesh.size, -1, shape.free, shape.topics)
        return control, Piecewise(mesh.breaks, x)

    def costates_from(self, multipliers: Array) -> Piecewise:
        mesh, shape = self.mesh, self.player.shape
        per_node = multipliers.reshape(mesh.size, mesh.nodes, -1, shape.topics)
        values = per_node[:, :, : shape.tracked] * self._costate_factors
        return Piecewise.fit(mesh.breaks, mesh.fractions, values)

    @property
    def _costate_factors(self) -> Array:
        """With defects x' h − h f, a multiplier is −costate × the node's quadrature weight."""
        return -self.player.problem._length / self.gain / gauss(self.mesh.nodes)[1][:, None, None]

    def pack(self, point: Point) -> Array:
        problem, mesh, shape = self.player.problem, self.mesh, self.player.shape
        parts = [problem.x0[self.player.tracked], point.x.coefficients[:, 1:], point.control]
        w = np.concatenate([part.ravel() for part in parts]) / problem._length
        if not shape.means:
            return w
        paths = (point.own, point.x)
        sums = np.stack([path.sample(mesh.breaks, mesh.fractions).sum(2) for path in paths], 2)
        rest = self._context[..., -2 * shape.topics :].reshape(sums.shape)
        means = (sums / problem._length + rest) / problem.n_agents
        return np.concatenate([w, means[:, :, : shape.means].ravel()])

    def parameters(self, centre: Array, rho: float, prices: Array | float = 0.0) -> Array:
        player, problem = self.player, self.player.problem
        weights = player.weights[player.free] + prices
        centres = [np.broadcast_to(ball.center, problem.n_topics) for ball in self._balls]
        shared = [
            player.constants,
            weights,
            rho * weights,
            np.ravel(centres) / problem._length,
            [0],
        ]
        return np.concatenate([self.local_parameters(centre).ravel(), *shared])

    def local_parameters(self, centre: Array) -> Array:
        """One row per node: width, quadrature weight, context, and the proximal term's centre."""
        mesh = self.mesh
        widths = np.broadcast_to(mesh.widths[:, None], (mesh.size, mesh.nodes))
        said = Piecewise(mesh.breaks, centre).sample(mesh.breaks, mesh.fractions)
        columns = [
            widths,
            widths * gauss(mesh.nodes)[1] * self.gain,
            self._context,
            said.reshape(mesh.size, mesh.nodes, -1) / self.player.problem._length,
        ]
        return np.dstack(columns).reshape(widths.size, -1)

    @property
    def _balls(self) -> list[Ball]:
        sets = [self.player.problem.actions[self.player.free[k]] for k in self.player.shape.balls]
        return [ball for ball in sets if isinstance(ball, Ball)]

    def _bounds(self, w: Array) -> dict[str, Array]:
        problem, nlp, mesh = self.player.problem, self.nlp, self.mesh
        length, d = problem._length, problem.n_topics
        sets = [problem.actions[i] for i in self.player.free]
        coefficients = mesh.size * (mesh.degree + 1)
        x = np.stack([np.full(len(w), -np.inf), np.full(len(w), np.inf)])
        fixed = d * self.player.shape.tracked
        x[:, :fixed] = w[:fixed]
        boxes = np.concatenate([s.bounds(d) for s in sets], axis=1) / length
        x[:, nlp.controls] = np.tile(boxes, coefficients)
        in_sets = [np.array(s.rows(d)[1:]) / length for s in sets]
        in_sets += [np.array([[-np.inf], [(ball.radius / length) ** 2]]) for ball in self._balls]
        g = [np.zeros((2, nlp.defects)), np.tile(np.hstack(in_sets), coefficients)]
        if self._caps is not None:
            g.append(np.stack([np.full(len(sets), -np.inf), self._caps * self.gain / length**2]))
        lbg, ubg = np.hstack(g)
        return {"lbx": x[0], "ubx": x[1], "lbg": lbg, "ubg": ubg}

    def sample(self, point: Point, fractions: Array) -> tuple[Array, Array, Array]:
        """Everyone's x, ω and costates at fractions of each interval, as (instant, agent, topic).

        Judgments that the player does not track are 0; her Hamiltonian does not depend on them.
        """
        player, where = self.player, (self.mesh.breaks, fractions)
        omega = self.omega.sample(*where)
        omega[:, :, player.free] = point.own.sample(*where)
        x = np.zeros_like(omega) if self.x is None else self.x.sample(*where)
        x[:, :, player.tracked] = point.x.sample(*where)
        costates = np.zeros_like(omega)
        costates[:, :, player.tracked] = self.costates(point).sample(*where)
        shape = (-1, *omega.shape[2:])
        return x.reshape(shape), omega.reshape(shape), costates.reshape(shape)
