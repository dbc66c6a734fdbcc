"""The team's NLP in the game's own units, for users to solve and to extend."""

import casadi as ca
import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..paths import Piecewise, Trajectory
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

    def profile(self, values: Array) -> Piecewise:
        """The control in `values`, projected because IPOPT relaxes its bounds a little."""
        control = self._sub.unpack(values / self.game.length)[0]
        return Piecewise(self._sub.mesh.breaks, self.game.project(control))

    def at(self, t: float) -> tuple[ca.MX, ca.MX]:
        """x and ω at time t as (agent, topic). Unpacking the variables' indices locates them."""
        sub, game = self._sub, self.game
        control, x = sub.unpack(np.arange(self.variables.numel()) / game.length)
        found = []
        for places in (x.coefficients, control):
            piece, basis = Piecewise(sub.mesh.breaks, places).basis(t)
            terms = (
                self.variables[each.ravel().round().astype(int).tolist()] for each in places[piece]
            )
            flat = sum(float(share) * term for share, term in zip(basis, terms, strict=True))
            found.append(ca.reshape(flat, game.n_topics, game.n_agents).T)
        return found[0], found[1]
