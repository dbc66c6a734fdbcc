"""Colours that stay apart under colour blindness."""

from typing import Any

import matplotlib as mpl
import numpy as np

from ..model import Game
from ..paths.players import true_coalitions
from .canvas import topic_label

MOST_NAMED = 12  # agents in a legend
SCALE = "viridis"
INK = "#404040"
FAINT = "#bfbfbf"
# Okabe and Ito's colours come first, and then five of Paul Tol's.
_DISTINCT = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#332288", "#999933", "#882255", "#888888", "#DDCC77"),
)
_PALEST = 0.92  # the colour scale is used up to here, since its end is lost on white
_SAMPLES = 5  # colours that stand for the scale in a legend


def colours(count: int) -> list[str]:
    if count <= len(_DISTINCT):
        return list(_DISTINCT[:count])
    return shades(np.linspace(0, _PALEST, count))


def shades(shares: Any) -> list[str]:
    return [mpl.colors.to_hex(each) for each in mpl.colormaps[SCALE](np.asarray(shares, float))]


def tinted(colour: str, strength: float) -> str:
    """The colour at strength 1, which fades to a light grey at 0."""
    return mpl.colors.to_hex(tuple(0.88 + strength * (np.array(mpl.colors.to_rgb(colour)) - 0.88)))


def _camps(game: Game) -> tuple[str, ...]:
    """Each agent's coalition, if a legend has room for them all; or else her group, if any."""
    names = true_coalitions(game)
    if 0 < len(names) < MOST_NAMED:
        return tuple(names.get(k, "playing alone") for k in game.concept.objective_of.tolist())
    return game.groups or ()


def _names(game: Game) -> tuple[str, ...]:
    """Each agent's name, with her coalition's if that is a group's and so lists no members."""
    groups = {k: name for k, name in true_coalitions(game).items() if name in (game.groups or ())}
    players = zip(game.names, game.concept.objective_of.tolist(), strict=True)
    return tuple(f"{name} ({groups[k]})" if k in groups else name for name, k in players)


def of_agents(game: Game) -> tuple[list[str], list[tuple[str, str]]]:
    """Each agent's colour, and the legend: by name; for many, by `_camps`, or else by x0."""
    labels = _names(game) if game.n_agents <= MOST_NAMED else _camps(game)
    distinct = list(dict.fromkeys(labels))
    if 0 < len(distinct) <= MOST_NAMED:
        known = dict(zip(distinct, colours(len(distinct)), strict=True))
        return [known[each] for each in labels], [(colour, name) for name, colour in known.items()]
    topic = int(np.ptp(game.x0, axis=0).argmax())
    x0 = game.x0[:, topic]
    marks = np.linspace(1, 0, _SAMPLES)
    name = "x(0)" + topic_label(game, topic)
    keys = [f"{name} = {round(x0.min() + mark * np.ptp(x0), 12):z.3g}" for mark in marks]
    shares = (x0 - x0.min()) / (np.ptp(x0) or 1)
    return shades(_PALEST * shares), list(zip(shades(_PALEST * marks), keys, strict=True))
