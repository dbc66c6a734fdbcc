"""Whether a game's terms are smooth and finite at the times where a question needs that."""

from typing import Any

import numpy as np

from ..base.arrays import Array
from . import evidence, own_terms
from .game import Game

_FINITE_TIMES = 50  # at which a controller's step checks that the terms are finite


def term_with_kink(game: Game, xbar: Array, t: Array) -> str | None:
    """The name of a term that has a kink or a jump in time between the times t."""
    for formula in (game.information, game.terminal) if game.has_information_cost else ():
        if len(evidence.kinks(formula, xbar, game.start + t)):
            return formula.label
    return "a term of the model" if len(game.kinks(("drift", "running", "terminal"), t)) else None


def require_finite_from_start(game: Game) -> None:
    """Refuse a formula that is not finite at x0, within this horizon."""
    t, said = np.linspace(0, game.horizon, _FINITE_TIMES), game.project(game.x0)
    found: list[tuple[own_terms.PerAgent, Any]] = []
    if game.has_information_cost:
        with np.errstate(all="ignore"):
            found += [(game.information, game.lambda0(t)), (game.terminal, game.terminal0)]
    for name in game.given(*own_terms.VECTORS):
        paid = t[-1:] if name == "terminal_cost" else t
        values = game.own_values(name, paid, game.x0, said, said)
        found.append((getattr(game, name), values.sum(axis=(0, 2))))
    for term, values in found:
        if not (finite := np.isfinite(values)).all():
            raise own_terms.of_agent(term, int(np.argmin(finite))).error(
                f"is not finite somewhere from t = {game.start:g} to "
                f"{game.start + game.horizon:g}, where this step looks; change the formula"
            )
