"""How far a drift can carry the judgments.

Without one, a judgment moves towards some ω, and stays in the hull of x0 and the action sets. With
one, each judgment gets an interval per topic. Its ends move as fast as any speech can push them
apart, which is estimated from samples of ω.
"""

from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..base.errors import ProblemError
from . import own_terms
from .game import Game

BLOWN = 1e6  # widths of the hull; a judgment that no speech can keep nearer has blown up


class _Tuning:
    """Distances are in widths of the hull."""

    samples = 64  # of what is said, at most
    most_pulls = 2e5  # that all samples together may evaluate
    times = 50  # at which the drift is looked at, at least
    far = 20  # a judgment that only some speech takes further than this is taken to be held back
    margin = 0.05  # the share by which the samples may understate how far the hull must grow


class Envelope(NamedTuple):
    lower: Array
    upper: Array
    complete: bool  # whether no judgment can leave the box


def allowing_for_drift(game: Game) -> Game:
    """The game with a hull that allows for its drift, and with rates that do."""
    if not game.has_drift:
        return game
    lower, upper, _ = envelope(game)
    inputs = game.term_inputs(*_sampled(game, lower, upper))
    slopes = (game.terms.values("drift", (name,), inputs) for name in ("x", "omega"))
    rates = (float(np.abs(np.nan_to_num(each, posinf=0, neginf=0)).max()) for each in slopes)
    return game.widened(lower, upper, network=game.network.with_drift(*rates))


def stays_in_hull(game: Game) -> bool:
    if not game.has_drift:
        return True
    try:
        lower, upper, complete = envelope(game)
    except ProblemError:
        return False
    slack = _Tuning.margin * game.length
    return complete and bool(
        ((lower > game.hull[0] - slack) & (upper < game.hull[1] + slack)).all()
    )


def envelope(game: Game) -> Envelope:
    """A box around the hull. Refuses a drift that blows up whatever is said."""
    lower, upper = game.hull
    t, _, omega = _sampled(game, lower, upper)
    faces = [game.own_values("drift", t, end + 0 * omega, omega, omega) for end in game.hull]
    if faces[0].min() >= 0 and faces[1].max() <= 0:  # it points inwards
        return Envelope(lower, upper, True)
    width = (upper - lower).max() or 1.0
    lows, highs = _intervals(game, omega[0], BLOWN * width)
    outer = np.array([lows.min(axis=(0, 1)), highs.max(axis=(0, 1))])
    # Whatever is said, some judgment gets this far.
    forced = np.array(
        [np.minimum(lower, highs.min(axis=(0, 1))), np.maximum(upper, lows.max(axis=(0, 1)))]
    )
    outwards = np.array([[-1], [1]])
    runaway = outwards * (outer - forced) > _Tuning.far * np.ptp(forced, axis=0).max()
    growth = outwards * (np.where(runaway, forced + outwards * width, outer) - game.hull)
    lower, upper = game.hull + outwards * (1 + _Tuning.margin) * np.maximum(growth, 0)
    return Envelope(lower, upper, not runaway.any())


def _intervals(game: Game, omega: Array, blown: float) -> Array:
    """The lower and the upper ends, as (time, agent, topic). An end stops once it has blown up."""
    from scipy.integrate import solve_ivp

    shape, centre = (2, *game.x0.shape), np.mean(game.hull, axis=0)

    def rates(t: float, y: Array) -> Array:
        ends = y.reshape(shape)
        found = np.nan_to_num(game.velocity(ends[:, None], omega, t))
        # It slows down smoothly, or the steps would shrink to nothing on the way to infinity.
        limit = blown * game.network.rate
        both = limit * np.tanh(np.array([found[0].min(axis=0), found[1].max(axis=0)]) / limit)
        return (both * np.clip(2 - np.abs(ends - centre) / blown, 0, 1)).ravel()

    span, longest = (0, game.horizon), game.horizon / _Tuning.times
    with np.errstate(all="ignore"):
        path = solve_ivp(rates, span, np.tile(game.x0.ravel(), 2), "RK23", max_step=longest)
    lows, highs = np.moveaxis(path.y.T.reshape(-1, *shape), 1, 0)
    lost = np.argwhere((lows > centre + blown) | (highs < centre - blown))
    if len(lost):
        agent = lost[0, 1]
        raise own_terms.of_agent(game.drift, agent).error(
            f"blows up: it carries the judgment of agent {game.names[agent]} beyond ±{blown:.0e} "
            f"within the horizon, whatever is said; weaken it, or shorten the horizon"
        )
    return np.array([lows, highs])


def _sampled(game: Game, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Times (time, 1), and x and ω as (1, sample, agent, topic), alike for all agents."""
    count = int(np.clip(_Tuning.most_pulls // len(game.network.weight), 4, _Tuning.samples))
    rng, everyone = np.random.default_rng(0), np.zeros((1, 1, *game.x0.shape))
    shares = rng.permuted(np.linspace([0] * game.n_topics, 1, count), axis=0)[:, None]
    said = np.array([each.bounds(game.n_topics) for each in game.agents_by_set])
    least, most = said[:, 0].min(axis=0), said[:, 1].max(axis=0)
    omega = game.project(least + rng.permuted(shares, axis=0) * (most - least) + everyone)
    t = np.linspace(0, game.horizon, _Tuning.times if game.moving else 1)[:, None]
    return t, lower + shares * (upper - lower) + everyone, omega
