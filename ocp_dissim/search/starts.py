"""Starting profiles, drawn from feedback rules and screened by their cost.

Each mover says something a little nearer to a rallying point than what she believes. Being
a feedback, the rule never talks itself out of the interaction radius, as a fixed path towards
consensus does: one agent left behind is a local minimum that IPOPT needs hundreds of iterations to
leave.
"""

import numpy as np

from ..base.arrays import Array
from ..model import Game, Objective
from ..model.stage_game import StageGame
from ..paths.piecewise import Piecewise, times_at
from .closed_loop import follow, interaction_radius


def rallying(
    game: Game,
    objective: Objective,
    breaks: Array,
    omega: Piecewise | None,
    rng: np.random.Generator,
    draws: int,
    *,
    varied: bool = False,
) -> list[Piecewise]:
    """Random rallying profiles, cheapest first. The others play `omega`.

    None is exactly symmetric, since IPOPT stops at once on a symmetric saddle. With `varied`
    the agents gather first and then set off together, or else each goes her own way.
    """
    movers = objective.movers
    x0, network = game.x0, game.network
    lower, upper = game.hull

    def lognormal(common: float, each: float) -> Array:
        shared = rng.normal(0, common, (draws, 1, 1))
        return np.exp(shared + rng.normal(0, each, (draws, len(movers), 1)))

    def anywhere(shape: tuple[int, ...]) -> Array:
        return np.clip(lower + (upper - lower) * rng.uniform(-0.3, 1.3, shape), lower, upper)

    # Most rally near the mean; a quarter anywhere, for evidence or a lone agent may lead far off.
    centre = x0.mean(axis=0) + 0.3 * x0.std(axis=0) * rng.normal(size=(draws, 1, game.n_topics))
    centre[3::4] = anywhere(centre[3::4].shape)
    follows = (omega is not None) & (np.arange(draws) % 4 == 0)[:, None, None]
    eagerness = 0.5 * lognormal(0.6, 0.5)
    boldness = 0.7 * interaction_radius(game) * lognormal(0.1, 0.3)
    later, turn = centre, np.full((draws, 1, 1), np.inf)
    if varied:
        # A team takes its cheapest draws, so all of one call are of a kind, lest one kind win.
        kinds = turn.shape if len(movers) == 1 else (1, 1, 1)
        apart, own = rng.uniform(size=kinds) < 0.3, anywhere((draws, *x0[movers].shape))
        later = np.where(apart, own, own[:, :1])
        turn = rng.uniform(0, min(2 / network.strongest_pull, game.horizon), turn.shape) * ~apart
        eagerness = eagerness * rng.uniform(1, 4, kinds)

    def say(t: float, x: Array, others: Array) -> Array:
        goal = np.where(t < turn, np.where(follows, others.mean(axis=0), centre), later)
        push = eagerness * (goal - x[:, movers])
        size = np.linalg.norm(push, axis=-1, keepdims=True)
        said = np.repeat(others[None], draws, axis=0)
        said[:, movers] = x[:, movers] + push * boldness / np.maximum(size, boldness)
        return said

    times, _, said, costs = follow(game, objective, breaks, omega, say, draws)
    return [Piecewise(times, said[:, None, k]) for k in np.argsort(costs)]


def consensus(game: Game, breaks: Array, fractions: Array, rng: np.random.Generator) -> Piecewise:
    """ω_i(t) = c + (x_i(0) − c) exp(−t / s), with c near the mean and s about 0.5.

    An agent with δ = ζ = 0 has no motive to join, and holds to her first judgment.
    """
    x0 = game.x0
    centre = x0.mean(axis=0) + 0.05 * x0.std(axis=0) * rng.normal(size=game.n_topics)
    pace = 0.5 * np.exp(0.2 * rng.normal()) / game.network.strongest_pull
    moved = game.motivated[:, None]
    t = times_at(breaks, fractions)[..., None, None]
    return Piecewise.fit(breaks, fractions, x0 + moved * (x0 - centre) * np.expm1(-t / pace))


def chattering(stage_game: StageGame, breaks: Array, x: Piecewise) -> Piecewise:
    """A team that switches between the minima of its running cost, from each interval to the next.

    Where that cost is not convex, faster switching may pay although no single extra switch does.
    """
    options = np.stack(stage_game.minima(x.sample(breaks, [0.5])), axis=1)
    path = [options[0, 0]]
    for here in options:
        path.append(here[np.argmax(((here - path[-1]) ** 2).sum(axis=(1, 2, 3)))])
    return Piecewise(breaks, np.array(path[1:]))


def assorted(
    game: Game, objective: Objective, breaks: Array, rng: np.random.Generator, k: int
) -> Piecewise:
    """The k-th of a team's starts: plain and varied in turn, and less and less picked for cost."""
    drawn = rallying(game, objective, breaks, None, rng, 48, varied=k % 3 > 0)
    return drawn[int(rng.integers(min(1 + k, 16)))]


def departures(
    game: Game,
    objective: Objective,
    breaks: Array,
    omega: Piecewise,
    rng: np.random.Generator,
    count: int,
) -> list[Piecewise]:
    """One agent's starts: the cheapest draw, then the cheapest of those least like any so far.

    Cheap draws mostly lead back to the profile. A conformer's best deviation may be to flee.
    """
    drawn = rallying(game, objective, breaks, omega, rng, 32, varied=True)
    times, weights = drawn[0].breaks, np.diff(drawn[0].breaks)
    paths = np.array([each.coefficients[:, 0, objective.movers[0]] for each in drawn])

    def distances(path: Array) -> Array:
        return np.linalg.norm(paths - path, axis=-1) @ weights

    chosen, away = [0], distances(omega.sample(times, [0.5])[:, 0, objective.movers[0]])
    while len(chosen) < count:
        away = np.minimum(away, distances(paths[chosen[-1]]))
        chosen.append(int(np.argmax(away >= 0.7 * away.max())))
    return [drawn[k] for k in chosen]
