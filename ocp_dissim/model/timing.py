"""The times at which a game's terms jump, turn quickly or cease to be finite."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base.arrays import Array
from . import evidence, own_terms
from .expression import Expression

if TYPE_CHECKING:
    from .game import Game

_FINITE_TIMES = 50  # at which a controller's step checks that the terms are finite


def knots(game: "Game") -> Array:
    """`Game.knots`. The terms are watched at x0, and at two corners of the hull."""
    means, (begin, end) = game.x0.mean(axis=0), game.start + np.array([0, game.horizon])
    found = [evidence.knots(game.information, np.array([means, *game.hull]), begin, end) - begin]
    t = evidence.probes(0, game.horizon)
    for term in game.given("drift", "running_cost"):
        x = np.array([game.x0, *[corner + 0 * game.x0 for corner in game.hull]])
        said = game.project(x)
        seen = game.own_values(term, t[:, None], x, said, said)
        found.append(evidence.breaks(t, seen, game.own_kinks))
    return evidence.apart(np.unique(np.concatenate(found)), 0, game.horizon)


def own_kinks(game: "Game") -> Array:
    found = _kinks(game, ("drift", "running"), evidence.probes(0, game.horizon))
    return evidence.apart(found, 0, game.horizon)


def term_with_kink(game: "Game", xbar: Array, t: Array) -> str | None:
    """The name of a term that has a kink or a jump in time between the times t."""
    for formula in (game.information, game.terminal) if game.has_information_cost else ():
        if len(evidence.kinks(formula, xbar, game.start + t)):
            return formula.label
    return "a term of the model" if len(_kinks(game, ("drift", "running", "terminal"), t)) else None


def require_finite_from_start(game: "Game") -> None:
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


def _kinks(game: "Game", terms: Sequence[str], t: Array) -> Array:
    """Where the `Terms.guards_in_time` of these terms change sign, between the times t."""

    def values(guards: Expression, inputs: dict[str, Array], t: Array) -> Array:
        return guards(inputs | {"t": game.start + t[:, None, None]})

    found: list[Array] = [np.zeros(0)]
    for k, kind in enumerate(game.terms.kinds):
        agents = np.flatnonzero(game.terms.kind_of == k)
        inputs = game.term_inputs(0.0, game.x0[agents], game.x0[agents], agents)
        for guards in (kind.guards_in_time(term) for term in terms):
            if guards.inputs:
                found.append(evidence.sign_changes(partial(values, guards, inputs), t))
    return np.unique(np.concatenate(found))
