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


def large_team(seed: int, order: int = 0) -> od.Problem:
    """A team with N·d from 8 to 32. Any `order` but 0 shuffles the agents of the same game."""
    rng = np.random.default_rng(seed)
    topics = int(rng.integers(1, 3))
    agents = int(rng.integers(8 // topics, 32 // topics + 1))
    x0 = rng.uniform(-0.7, 0.7, (agents, topics))
    delta, theta = rng.uniform(-0.7, 0.8, agents), rng.uniform(1, 3, agents)
    horizon = rng.choice([3, 4, 6, 10, 20])
    kernels = od.Bump(rng.uniform(0.4, 1.2)), od.Gaussian(rng.uniform(0.2, 0.5))
    apart = np.abs(np.subtract.outer(np.arange(agents), np.arange(agents)))
    networks = (
        np.ones((agents, agents)),
        rng.uniform(size=(agents, agents)),
        np.maximum(rng.uniform(size=(agents, agents)) < 0.4, np.eye(agents)),
        np.minimum(apart, agents - apart) <= 2,
    )
    actions = od.Box(), od.Box(), od.Ball()
    evidence = (
        {},
        {},
        {"information": "1 - xbar1"},
        {"information": "(xbar1 - 0.4 * sin(t))^2"},
        {"terminal": "(xbar1 + 0.4)^2"},
    )
    kernel, weights, action, terms = (
        options[rng.integers(len(options))] for options in (kernels, networks, actions, evidence)
    )
    zeta = rng.uniform(0, 2, agents) * bool(terms)
    new = np.random.default_rng(order).permutation(agents) if order else np.arange(agents)
    return od.Problem(
        x0[new],
        delta[new],
        horizon,
        zeta=zeta[new],
        theta=theta[new],
        kernel=kernel,
        weights=weights[np.ix_(new, new)].astype(float),
        actions=action,
        **terms,
    )
