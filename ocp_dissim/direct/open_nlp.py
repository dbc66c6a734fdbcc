"""The team's NLP in the game's own units, for users to solve and to extend."""

import casadi as ca
import numpy as np

from ..base.arrays import Array, Indices
from ..base.budget import Budget
from ..paths import Piecewise, Trajectory
from ..paths.piecewise import bernstein, gauss, times_inside
from .nlp.mesh import FINE_NODES, Mesh, for_guess
from .nlp.player import players
from .nlp.subproblem import Subproblem


class OpenNlp:
    """Its mesh suits the profile of `trajectory`, which is also its start."""

    def __init__(self, trajectory: Trajectory) -> None:
        game = self.game = trajectory.game
        mesh = Mesh(for_guess(game, trajectory.omega).breaks, nodes=FINE_NODES)
        sub = self._sub = Subproblem(players(game)[0], mesh, trajectory.omega, None, Budget())
        start, inner = sub.along(trajectory.omega, trajectory.x), sub.nlp.nlp
        first, length = sub.pack(start), game.length
        self.variables = ca.MX.sym("w", len(first))
        scaled = ca.Function("scaled", [inner["x"], inner["p"]], [inner["f"], inner["g"]])
        f, g = scaled.call([self.variables / length, sub.parameters(start.control, 0.0)], True)
        shift = float(game.concept.weights[0] @ game.cost_shifts)
        self.nlp = {"x": self.variables, "f": f * (length**2 / sub.cost_factor) + shift, "g": g}
        bounds = sub.bounds(first)
        self.arguments = bounds | {name: length * bounds[name] for name in ("lbx", "ubx")}
        self.arguments["x0"] = length * first
        self.arguments["ubx"][sub.nlp.slacks] = 0  # here no constraint may be broken

    @property
    def quadrature(self) -> Array:
        """The weight of each collocation node."""
        mesh = self._sub.mesh
        return np.outer(mesh.widths, gauss(mesh.nodes)[1]).ravel()

    def everywhere(self, function: ca.Function, ends: bool = False) -> ca.MX:
        """A function of (t, x, ω), with a column per node; or per end of an interval."""
        mesh, size = self._sub.mesh, self.game.x0.size
        fractions = np.array([0, 1.0]) if ends else mesh.fractions
        t, arguments = times_inside(mesh.breaks, fractions).reshape(1, -1), []
        for places in self._places():
            basis = bernstein(places.shape[1] - 1, fractions)
            chosen = ca.reshape(self.variables[places.ravel().tolist()], size, -1)
            arguments.append(chosen @ ca.diagcat(*[ca.DM(basis.T)] * mesh.size))
        return function.map(t.size)(t, *arguments)

    def _places(self) -> list[Indices]:
        """Where the coefficients of x and of ω lie. Unpacking the variables' indices tells."""
        control, x = self._sub.unpack(np.arange(self.variables.numel()) / self.game.length)
        return [each.round().astype(int) for each in (x.coefficients, control)]

    def profile(self, values: Array) -> Piecewise:
        """The control in `values`, projected because IPOPT relaxes its bounds a little."""
        control = self._sub.unpack(values / self.game.length)[0]
        return Piecewise(self._sub.mesh.breaks, self.game.project(control))

    def at(self, t: float) -> tuple[ca.MX, ca.MX]:
        """x and ω at time t as (agent, topic)."""
        sub, game, found = self._sub, self.game, []
        for places in self._places():
            piece, basis = Piecewise(sub.mesh.breaks, 1.0 * places).basis(t)
            terms = (self.variables[each.ravel().tolist()] for each in places[piece])
            flat = sum(float(share) * term for share, term in zip(basis, terms, strict=True))
            found.append(ca.reshape(flat, game.n_topics, game.n_agents).T)
        return found[0], found[1]
