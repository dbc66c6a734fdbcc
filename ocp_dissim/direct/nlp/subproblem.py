"""One player's optimal control problem on one mesh, with everyone else held fixed."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Array, Indices
from ...base.budget import Budget
from ...base.buffers import evaluate
from ...model import Ball
from ...model.hamiltonian import Sampled, actors, switching_slopes
from ...model.own_terms import is_by_topic
from ...paths.piecewise import LEAST_JUMP, Piecewise, bernstein, gauss, times_inside
from . import ipopt
from .mesh import FINE_NODES, LEAST_SHARE, Mesh, jumps, movable, without_vanished
from .player import Player, Rollout, instant
from .transcription import Transcription, transcribe

_ACCURATE_DEFECT = 1e-6  # with smaller defects, the NLP's own cost is truer than a rollout's
# The prices of a slack that are tried in turn, as multiples of a typical cost. Any price above the
# constraints' multipliers leaves the slacks at 0, and a low one is the easier for IPOPT.
_PRICES = 3 * 100.0 ** np.arange(7)
_LEAST_TRIED = 3  # of those. After them, a slack that no longer falls is one that is needed
_NO_SLACK = 1e-8  # in `Game.length`s


@dataclass(frozen=True, eq=False)
class Iterate:
    """A control (interval, coefficient, mover, topic) on the mesh of `sub`, and what follows.

    `cost` is the weighted cost by `Rollout`. `x` and `costates` cover the tracked agents.
    """

    sub: "Subproblem"
    control: Array
    x: Piecewise
    cost: float
    costates: Piecewise | None = None
    solved: bool = False
    cost_multipliers: Array | None = None  # the multipliers of the ε-constraints
    nlp_cost: float = np.inf  # the cost by collocation, which a rollout may not confirm
    shortfall: float = 0.0  # the largest slack of a constraint
    raw: dict[str, Array] | None = None  # IPOPT's result, if there are constraints

    @property
    def own(self) -> Piecewise:
        """The movers' control as a function of time."""
        return Piecewise(self.sub.mesh.breaks, self.control)

    def on(self, own: Piecewise, nodes: int | None = None) -> "Iterate":
        """A start with the control `own`, on its breaks, that keeps these states and costates."""
        mesh = Mesh(own.breaks, own.degree, nodes or self.sub.mesh.nodes)
        rolled, x = self.sub.on(mesh).nearest(own), self.x.on(mesh.breaks, mesh.nodes)
        return replace(rolled, x=x, costates=self.costates, cost_multipliers=self.cost_multipliers)

    def lagrangian(self) -> "Iterate":
        """This point in the problem without the cap, which its multipliers here replace."""
        sub = self.sub
        if sub.player.cap is None:
            return self
        player = sub.player.lagrangian(self.cost_multipliers)
        sub = Subproblem(player, sub.mesh, sub.omega, sub.x, sub.budget)
        return replace(self, sub=sub, cost=sub.at(self.control).cost, cost_multipliers=None)


class Subproblem:
    """The others play `omega`. Their `x` is needed only if x̄ counts and is not all tracked.

    The times of the breaks with the indices `switches` are variables too.
    """

    def __init__(
        self,
        player: Player,
        mesh: Mesh,
        omega: Piecewise,
        x: Piecewise | None,
        budget: Budget,
        switches: Any = (),
    ) -> None:
        game, shape = player.game, player.shape
        if not shape.uses_xbar or shape.tracked == game.n_agents:
            x = None
        self.player, self.mesh, self.omega, self.x, self.budget = player, mesh, omega, x, budget
        self._switches = np.array(switches, dtype=int)
        # These give a typical variable a curvature near 1, as IPOPT's tolerances assume.
        self.cost_factor = mesh.size * (mesh.degree + 1) * shape.movers / game.horizon
        self._shift_unit = game.horizon / mesh.size

    @cached_property
    def nlp(self) -> Transcription:
        mesh, flags = self.mesh, (self.player.cap is not None, len(self._switches) > 0)
        return transcribe(self.player.shape, mesh.size, mesh.degree, mesh.nodes, *flags)

    @cached_property
    def rollout(self) -> Rollout:
        return Rollout(self.player, self.mesh, self.omega, self.x)

    @cached_property
    def _context(self) -> Array:
        return self.player.context(self.omega, self.x, self.mesh.breaks, self.mesh.fractions)

    def on(self, mesh: Mesh, switches: Any = ()) -> "Subproblem":
        return Subproblem(self.player, mesh, self.omega, self.x, self.budget, switches)

    def project(self, control: Array) -> Array:
        return self.player.game.project(control, self.player.movers)

    def start(self, omega: Piecewise | None = None) -> Iterate:
        """The point at the player's part of a profile; by default, of `self.omega`."""
        return self.nearest((omega or self.omega).of(self.player.movers))

    def along(self, omega: Piecewise, x: Piecewise) -> Iterate:
        """`start`, with the states `x` in place of the rollout's."""
        return replace(self.start(omega), x=x.on(self.mesh.breaks, self.mesh.nodes))

    def nearest(self, own: Piecewise) -> Iterate:
        """The point at an admissible control on this mesh that is close to `own`."""
        return self.at(self.project(own.on(self.mesh.breaks, self.mesh.degree).coefficients))

    def at(self, control: Array) -> Iterate:
        x, costs = self.rollout(control)
        return Iterate(self, control, x, self.player.merit(costs))

    def costates(self, iterate: Iterate) -> Piecewise:
        if iterate.costates is not None:
            return iterate.costates
        w, p = self.pack(iterate), self.parameters(iterate.control, 0.0)
        return self._costates_from(evaluate(self.nlp.multipliers, w, p)[0])

    def solve_with_switches(
        self,
        start: Iterate,
        *,
        rho: float = 0.0,
        tol: float = ipopt.USUAL_TOL,
        regardless: bool = False,
    ) -> Iterate:
        """`solve`, with the times of the switches as variables. The result has a mesh of its own.

        An interval that a switch closes is dropped for a new solve. They are held if IPOPT fails,
        or if the budget could not bear that, unless they are to move `regardless`.
        """
        switches = self.switches_of(start) if regardless or not self.budget.iterations.spent else ()
        moving = self.on(self.mesh, switches)
        if not (regardless or ipopt.affordable(moving.nlp, self.budget)):
            return self.solve(start, rho=rho, tol=tol)
        end = moving.solve(start, rho=rho, tol=tol)
        own = without_vanished(end.own, self.mesh.breaks)
        if not len(switches) or (end.solved and own.pieces == self.mesh.size):
            return end
        start = end.on(own) if end.solved or end.cost < start.cost else start
        if end.solved:
            return start.sub.solve_with_switches(start, rho=rho, tol=tol, regardless=regardless)
        return start if regardless and start.solved else start.sub.solve(start, rho=rho, tol=tol)

    def switches_of(self, start: Iterate) -> Indices:
        """Her jumps across a ridge of H are switches. The others' own jumps stay where they are."""
        player, game, own = self.player, self.player.game, start.own
        at = jumps(game, own, np.inf if player.shape.rate_limited else LEAST_JUMP)
        if len(at):
            t, plain = own.breaks[at], start.lagrangian()
            before, after = np.array([self.omega(t)] * 2)
            x, costates = self.x(t) if self.x else 0 * before + game.x0, 0 * before
            before[:, player.movers], after[:, player.movers] = own.coefficients[at - 1, -1], own(t)
            x[:, player.tracked] = start.x(t)
            costates[:, player.tracked] = plain.sub.costates(plain)(t)
            weights = plain.sub.player.weights
            at = at[switching_slopes(game, weights, t, x, before, after, costates)[1] > 0]
        theirs = jumps(game, self.omega, LEAST_JUMP)
        acting = np.delete(actors(self.omega.jumps()[theirs - 1]), player.movers, axis=1)
        return movable(game, own.breaks, at, self.omega.breaks[theirs[acting.any(axis=1)]])

    def solve(self, start: Iterate, *, rho: float = 0.0, tol: float = ipopt.USUAL_TOL) -> Iterate:
        """A local minimum near `start`, with the proximal term ρ/2 ∫ |ω − ω_start|².

        If IPOPT fails, the better of its last iterate and `start`, not marked as solved.
        """
        nlp, cap = self.nlp, self.player.cap
        if cap is not None and start.cost_multipliers is None:
            start = replace(start, cost_multipliers=cap.multipliers)
        result, ok, price = self._minimised(start, rho, tol)
        w, sub, breaks = result["x"], self, self.mesh.breaks
        if len(self._switches):
            breaks = breaks + self._shift_unit * w[nlp.shifts]
            sub = self.on(replace(self.mesh, breaks=breaks))
        if not (np.isfinite(w).all() and np.diff(breaks).min() > 0):
            return self.at(start.control)
        control, x = self.unpack(w)
        end = sub.at(self.project(control))
        constrained = self.player.game.constrained  # a cost alone then says nothing
        if not ok:
            return end if constrained or end.cost < start.cost else self.at(start.control)
        lam_g, length, slacks = result["lam_g"], self.player.game.length, w[nlp.slacks]
        end = replace(
            end,
            x=replace(x, breaks=breaks),
            costates=replace(self._costates_from(lam_g[: nlp.defects]), breaks=breaks),
            solved=True,
            cost_multipliers=None if cap is None else np.maximum(lam_g[-len(cap.bounds) :], 0),
            nlp_cost=(result["f"].item() - price * slacks.sum()) * length**2 / self.cost_factor,
            shortfall=length * slacks.max(initial=0),
            raw=result if constrained else None,
        )
        accurate = self.mesh.nodes >= FINE_NODES and sub.defects(end).sum() < _ACCURATE_DEFECT
        return replace(end, cost=end.nlp_cost) if accurate and not rho else end

    def _minimised(
        self, start: Iterate, rho: float, tol: float
    ) -> tuple[dict[str, Array], bool, float]:
        """IPOPT's result, whether it met `tol`, and the price. That rises while a slack is used."""
        game, nlp, w = self.player.game, self.nlp, self.pack(start)
        size = abs(start.cost) if np.isfinite(start.cost) else 0.0  # a forced variation has none
        typical = self.cost_factor * (game.horizon + size / game.length**2)
        bounds, found, before = self.bounds(w), None, np.inf
        for tried, price in enumerate(typical * _PRICES, 1):
            if found is None:
                guess = self._primal_dual_guess(start, w, rho, price, bounds)
            else:
                guess = {f"{name}0": found[0][name] for name in ("x", "lam_g", "lam_x")}
            p = self.parameters(start.control, rho, price=price)
            result, ok = ipopt.minimise(nlp, self.budget, tol, p, guess, bounds)
            found = (result, ok, price) if ok or found is None else found
            slack = result["x"][nlp.slacks].max(initial=0)
            if not ok or slack < _NO_SLACK or (tried >= _LEAST_TRIED and slack > 0.999 * before):
                break
            before = slack
        assert found is not None
        return found

    def _primal_dual_guess(
        self, start: Iterate, w: Array, rho: float, price: float, bounds: dict[str, Array]
    ) -> dict[str, Array]:
        raw = start.raw
        if raw and (len(raw["x"]), len(raw["g"])) == (len(w), len(bounds["lbg"])):
            return {"x0": w, "lam_g0": raw["lam_g"], "lam_x0": raw["lam_x"]}
        multipliers = 0.0 if start.cost_multipliers is None else start.cost_multipliers
        p = self.parameters(start.control, rho, multipliers, price)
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

    def hull_costs(self, iterate: Iterate) -> Array:
        """Per interval, the cost of bounding coefficients in place of values."""
        mesh, rows = self.mesh, self.player.shape.inequalities("path")
        if not (rows and iterate.raw) or iterate.shortfall > _NO_SLACK * self.player.game.length:
            return np.zeros(mesh.size)
        # Moving switches add rows before these, so they are counted from the end.
        first, last = (
            each - self.nlp.nlp["g"].numel() for each in (self.nlp.path.start, self.nlp.path.stop)
        )
        g, multipliers = (
            iterate.raw[name][first : last or None].reshape(mesh.size, mesh.nodes, rows)
            for name in ("g", "lam_g")
        )
        room = g - bernstein(mesh.nodes - 1, np.linspace(0, 1, mesh.nodes)) @ g
        scaled = np.abs(multipliers * room).sum(axis=(1, 2))
        return scaled * self.player.game.length**2 / self.cost_factor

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
        if shape.means:
            paths = (iterate.own, iterate.x)
            sums = np.stack([path.sample(mesh.breaks, mesh.fractions).sum(2) for path in paths], 2)
            rest = self._context[..., -2 * shape.topics :].reshape(sums.shape)
            means = (sums / game.length + rest) / game.n_agents
            w = np.append(w, means[:, :, : shape.means])
        return np.pad(w, (0, self.nlp.shifts.stop - len(w)))

    def parameters(
        self, centre: Array, rho: float, cost_multipliers: Array | float = 0.0, price: float = 0.0
    ) -> Array:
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
            [price, self.cost_factor, 0],
        ]
        return np.concatenate([self._local_parameters(centre).ravel(), *shared])

    def _local_parameters(self, centre: Array) -> Array:
        """One row per node."""
        mesh, player, where = self.mesh, self.player, (self.mesh.breaks, self.mesh.fractions)
        ones = np.ones((mesh.size, mesh.nodes))
        widths, weights = mesh.widths[:, None] * ones, gauss(mesh.nodes)[1] * self.cost_factor
        omega = Piecewise(mesh.breaks, centre / player.game.length).sample(*where)
        columns = [omega.reshape(*ones.shape, -1), widths, widths * weights, self._context]
        columns.append(player.clock(*where))
        if len(self._switches):
            slopes = player.context(self.omega.derivative(), self.x and self.x.derivative(), *where)
            columns += [self._shift_unit * rate for rate in (ones, ones * weights, slopes, ones)]
        return np.dstack(columns).reshape(ones.size, -1)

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
        if game.first_omega is not None:
            first = slice(nlp.controls.start, nlp.controls.start + boxes.shape[1])
            ends = game.first_omega[:, self.player.movers].reshape(2, -1) / length
            x[:, first] = ends.clip(*boxes)
        x[0, nlp.slacks] = x[:, nlp.shifts] = 0
        x[:, nlp.shifts.start + self._switches] = [[-np.inf], [np.inf]]
        in_sets = [np.array(s.rows(d)[1:]) / length for s in sets]
        in_sets += [np.array([[-np.inf], [(ball.radius / length) ** 2]]) for ball in self._balls]
        g = [np.zeros((2, nlp.defects)), np.tile(np.hstack(in_sets), coefficients)]
        if len(self._switches):
            least = (LEAST_SHARE - 1) * mesh.widths / self._shift_unit
            g.append(np.stack([least, np.full(mesh.size, np.inf)]))
        g += self._bounds_of_constraints()
        if (cap := self.player.cap) is not None:
            upper = cap.bounds * self.cost_factor / length**2
            g.append(np.stack([np.full(len(sets), -np.inf), upper]))
        lbg, ubg = np.hstack(g)
        return {"lbx": x[0], "ubx": x[1], "lbg": lbg, "ubg": ubg}

    def _bounds_of_constraints(self) -> list[Array]:
        """A control's slope lies between its coefficients' slopes. At a break it may not step."""
        game, mesh, movers, found = self.player.game, self.mesh, self.player.movers, []
        if game.rate_limit is not None:
            times = np.outer(mesh.widths / mesh.degree, [1] * mesh.degree + [0]).ravel()[:-1]
            limits = np.broadcast_to(game.rate_limit, game.n_agents)[movers].repeat(game.n_topics)
            found.append(np.outer([-1, 1], np.outer(times, limits)))
        kinds = (game.path_inequalities, mesh.size * mesh.nodes), (game.terminal_inequalities, 1)
        for parts, count in kinds:
            sizes = [game.n_topics if is_by_topic(each.formula) else 1 for each in parts]
            upper = np.tile(
                np.repeat([each.bound for each in parts], sizes or 0), count * len(movers)
            )
            found.append(np.stack([np.full(len(upper), -np.inf), upper]))
        return [each / game.length for each in found]

    def sample(self, iterate: Iterate, fractions: Array) -> Sampled:
        """The Hamiltonian's arguments at fractions of each interval."""
        player, game, where = self.player, self.player.game, (self.mesh.breaks, fractions)
        paths = iterate.x, iterate.own, self.costates(iterate)
        x, omega, costates = (np.concatenate(path.sample(*where)) for path in paths)
        context = player.context(self.omega, self.x, *where)
        others = game.length * context.reshape(len(x), -1, game.n_topics)
        xbar = (x.sum(axis=1) + others[:, -1])[:, None] / game.n_agents
        omegabar = (omega.sum(axis=1) + others[:, -2])[:, None] / game.n_agents
        t, voices = times_inside(*where).ravel(), player.voices(x, np.hstack([omega, others]))
        return Sampled(player.tracked, t, x, omega, xbar, omegabar, voices, costates)
