"""Seeded small games, in the ranges where the search is hardest."""

import numpy as np

import ocp_dissim as od


def small_game(seed: int, *, cooperative: bool) -> od.Problem:
    """Two to six agents on one or two topics. Odd seeds have evidence."""
    rng = np.random.default_rng(seed)
    agents, topics = int(rng.integers(2, 7)), int(rng.integers(1, 3))
    return od.Problem(
        rng.uniform(-0.9, 0.9, (agents, topics)),
        rng.uniform(-0.8, 0.8, agents),
        rng.uniform(1, 8),
        zeta=rng.uniform(0, 4, agents) * (seed % 2),
        kernel=od.Bump(rng.uniform(0.3, 1.2)),
        information="1 - xbar1",
        theta=rng.uniform(1, 3, agents) if cooperative else None,
    )
