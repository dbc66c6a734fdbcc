"""Whether a team has anything to gain from another profile's basin."""

import numpy as np

from ..paths import Trajectory
from ..paths.scope import Scope
from .ddp import adopt, descend
from .landscape import Landscape
from .optima import BLUR, LEAST_GAIN, alike

_HALVINGS = 2


def rivals(played: Trajectory, other: Trajectory) -> bool:
    """Under the weights of `played`, `other` descends to another optimum that may be as good."""
    game = played.game
    land, scale = Landscape(Scope(game, game.concept.objectives[0])), played.scale / game.length**2
    for _ in range(_HALVINGS):
        land = land.halved()
    least, traced = (
        LEAST_GAIN * scale,
        (land.traced(each.omega, each.x) for each in (played, other)),
    )
    with np.errstate(all="ignore"):
        own, rival = (descend(land, adopt(land, path, least), least).plan for path in traced)
        gain = (own.cost - rival.cost) / scale
        same = alike(land.held(own.path), land.held(rival.path))
    return not gain < (BLUR[_HALVINGS] if same else -2 * BLUR[_HALVINGS])
