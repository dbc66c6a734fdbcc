"""What is worth telling a user about a game, though it is no error."""

from typing import NamedTuple

import numpy as np

from .evidence import TIME
from .game import Game
from .kernels import FormulaKernel
from .stage_game import is_convex
from .terms import GLOBAL

CRUDE = (
    "the windows are long, so the polygon through their first values is only a crude outline of "
    "their solutions"
)
_MOST_WEIGHTS = 8  # in a title or a summary


class Hypothesis(NamedTuple):
    holds: bool
    text: str


def hypothesis(game: Game) -> Hypothesis:
    """The condition under which the paper shows that its map contracts for small T."""
    delta, agents = game.delta, game.n_agents
    own = game.has_own_costs or game.has_drift or game.constrained or game.average != GLOBAL
    if own or 1 < len(game.concept.weights) < agents:
        return Hypothesis(False, "the paper's hypothesis does not apply, as this is not its model")
    if not game.concept.is_team:
        condition = "|δ_i| < N (1 − δ_i)"
        broken = [game.names[i] for i in np.flatnonzero(np.abs(delta) >= agents * (1 - delta))]
        holds = not broken
        evidence = "every agent" if holds else "agent " + ", ".join(broken[:8])
        evidence = f"for {evidence}" + (" and others" if len(broken) > 8 else "")
    else:
        theta = game.concept.weights[0]
        condition = "|Σ θ_j δ_j| / N < min θ_i (1 − δ_i)"
        left, right = abs(theta @ delta) / agents, np.min(theta * (1 - delta))
        holds, evidence = bool(left < right), f"({round(left, 14):z.3g} against {right:.3g})"
    verb = "holds" if holds else "fails"
    return Hypothesis(holds, f"the paper's hypothesis {condition} {verb} {evidence}")


def remarks(game: Game, window: float | None) -> list[str]:
    found = [hypothesis(game).text]
    outside = np.abs(game.x0 - game.project(game.x0)).max(axis=1) > 1e-9 * game.length
    if outside.any():
        found.append(
            f"x0 of {outside.sum()} agent(s) lies outside what they may say; unless that is meant, "
            "set the actions (the default is [−1, 1])"
        )
    evidence = {"λ": game.information, "the terminal cost": game.terminal}
    swaying = [name for name, each in evidence.items() if each.variables - {TIME}]
    if not game.has_information_cost:
        found += [f"{name} has no effect, since every zeta is 0" for name in swaying]
    elif not swaying:
        found.append("zeta has no effect on what is said, since λ is constant; set the information")
    formulas = [*evidence.values(), *game.own_formulas]
    formulas += [each.formula for each in game.network.kernels if isinstance(each, FormulaKernel)]
    unused = [name for name in game.parameters if not any(name in each.names for each in formulas)]
    found += [f"the parameter {name} has no effect, since no formula uses it" for name in unused]
    if game.average != GLOBAL and not game.voices:
        found.append("the average has no effect, since no cost depends on ω̄")
    if not is_convex(game):
        best = "the optimum" if game.concept.is_team else "a best response"
        found.append(
            f"the running cost is not convex in ω, so {best} may switch infinitely fast, and "
            "can then only be approached"
        )
    if not all(each.smooth for each in game.terms.kinds):
        found.append(
            "a term lacks a second derivative in x or ω, which both methods assume; if the solve "
            "fails, round off its kinks, as sqrt(z^2 + 1e-4) does that of abs(z)"
        )
    if window and game.network.is_long(window):
        found.append(CRUDE)
    return found


def shown_weights(game: Game) -> str:
    theta = game.concept.weights[0]
    more = ", …" * (len(theta) > _MOST_WEIGHTS)
    return f"({', '.join(f'{weight:.3g}' for weight in theta[:_MOST_WEIGHTS])}{more})"
