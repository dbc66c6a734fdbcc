"""The model, written once, as what one edge and one agent contribute::

    x_i' = Σ_j w_ij pull(ω_j − x_i)
    J_i  = ∫ running_cost(t, x_i, ω_i, ω̄, x̄) dt + terminal_cost(T, x_i, x̄)

CasADi differentiates these terms, and both methods take every derivative from them. What a solver
may exploit, such as a cost that is quadratic, is found from the expressions too. The re-simulation
in `paths/rates.py` has the costs written anew, so that a slip in either place shows as an error.

λ and the terminal formula are counted from their values at x̄(0), which no control can change.
Differences between costs then survive a large λ. `Game.cost_shifts` is what that leaves out.
"""

from functools import cached_property, lru_cache
from types import SimpleNamespace

import casadi as ca
import numpy as np

from . import evidence
from .expression import Expression
from .formula import Formula
from .kernels import Kernel

PARAMETERS = ("delta", "zeta")  # the fields of `Game` that the costs use, with one number per agent
VARIABLES = ("x", "omega", "xbar", "omegabar")


def pull(kernel: Kernel, z: ca.SX) -> ca.SX:
    """K(z): how fast an expressed judgment at the offset z moves its listener."""
    return kernel.strength_of(z) * z


def running_cost(v: SimpleNamespace, information: Formula) -> ca.SX:
    """`v` has t, the `VARIABLES`, xbar0 = x̄(0) and the agent's `PARAMETERS`."""
    dissimulation = (1 - v.delta) / 2 * ca.sumsqr(v.omega - v.x)
    dissent = v.delta / 2 * ca.sumsqr(v.omegabar - v.x)
    return dissimulation + dissent + v.zeta * _counted_from_start(information, v)


def terminal_cost(v: SimpleNamespace, terminal: Formula) -> ca.SX:
    return v.zeta * _counted_from_start(terminal, v)


def _counted_from_start(formula: Formula, v: SimpleNamespace) -> ca.SX:
    now, start = (evidence.expression(formula, xbar, v.t) for xbar in (v.xbar, v.xbar0))
    return now - start


class Terms:
    """The costs of agents whose parameters named in `zeros` are 0, and their properties."""

    def __init__(
        self, topics: int, information: Formula, terminal: Formula, zeros: tuple[str, ...]
    ) -> None:
        symbols = {name: ca.SX.sym(name, topics) for name in (*VARIABLES, "xbar0")}
        symbols |= {name: ca.SX.sym(name) for name in ("t", *PARAMETERS)}
        # CasADi drops whatever it multiplies by 0.
        values = SimpleNamespace(**symbols | dict.fromkeys(zeros, 0))
        self.running = Expression(running_cost(values, information), symbols)
        self.terminal = Expression(terminal_cost(values, terminal), symbols)
        self._both = (self.running, self.terminal)
        self._require_quadratic_in_omega(topics)

    @property
    def depends_on_xbar(self) -> bool:
        return any(term.depends_on("xbar") for term in self._both)

    @property
    def has_terminal_cost(self) -> bool:
        return self.terminal.depends_on(*VARIABLES)

    @cached_property
    def rewards_dissimulation(self) -> bool:
        """Whether ω = x can fail to be the best control, whatever the others do."""
        x = self.running.symbols["x"]
        slopes = (self.running.derivative(name).substituted(omega=x) for name in VARIABLES)
        flat = all(slope.is_zero() for slope in slopes)
        return not flat or self.depends_on_xbar or self.has_terminal_cost

    @cached_property
    def smooth(self) -> bool:
        """Whether the costs have no kink in the `VARIABLES`. They may still jump in time."""
        return not any(term.guards.depends_on(*VARIABLES) for term in self._both)

    @cached_property
    def quadratic(self) -> bool:
        return all(term.is_quadratic(VARIABLES) for term in self._both)

    @cached_property
    def xbar_factor(self) -> str | None:
        """A parameter p such that every agent's slopes in x̄ are p_i times one common function."""
        slopes = [term.derivative("xbar") for term in self._both]
        for name in PARAMETERS:
            others = {"x", "omega", *PARAMETERS} - {name}
            if any(each.depends_on(name) for each in slopes) and all(
                not each.depends_on(*others)
                and not each.derivative(name).depends_on(name)
                and each.substituted(**{name: 0}).is_zero()
                for each in slopes
            ):
                return name
        return None

    def _require_quadratic_in_omega(self, topics: int) -> None:
        """The stage game and the Hamiltonian's minimum are computed in closed form from this."""
        slopes = {name: self.running.derivative(name) for name in ("omega", "omegabar")}
        supported = slopes["omega"].derivative("omegabar").is_zero
        supported &= not self.running.guards.depends_on(*slopes)
        for name, slope in slopes.items():
            hessian = slope.derivative(name)
            if supported := supported and set(hessian.inputs) <= set(PARAMETERS):
                matrix = hessian(dict.fromkeys(PARAMETERS, np.array([0.5])))
                supported = np.allclose(matrix, matrix[0, 0] * np.eye(topics))
        if not supported or self.terminal.depends_on(*slopes):
            raise NotImplementedError(
                "the running cost must be a|ω|² + b|ω̄|² plus terms linear in ω and ω̄, where a and "
                "b depend only on the parameters; and the terminal cost must be free of both"
            )


terms_of = lru_cache(maxsize=64)(Terms)


@lru_cache(maxsize=256)
def pull_derivatives(kernel: Kernel, topics: int, order: int) -> Expression:
    """K(z) and its derivatives up to this order, one after the other. They share their work."""
    symbols = {"z": ca.SX.sym("z", topics)}
    parts = [Expression(pull(kernel, symbols["z"]), symbols, (topics,))]
    for _ in range(order):
        parts.append(parts[-1].derivative("z"))
    joined = ca.vertcat(*[part.value for part in parts])
    return Expression(joined, symbols, (joined.numel(),))
