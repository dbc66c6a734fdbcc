"""Which points lie next to which: for warm starts, and for finding gaps in the front."""

import numpy as np
from scipy.spatial import KDTree

from ..base.arrays import Array

_POINTS_PER_ANCHOR = 20


def parents(theta: Array) -> list[tuple[int, int | None]]:
    """Each point with the earlier one from which it starts; None for the anchors, which go cold.

    Anchors are spread far apart, so that the sweep meets different local optima.
    """
    places = np.log(theta) - np.log(theta).mean(axis=1, keepdims=True)

    def away(k: int) -> Array:
        return np.linalg.norm(places - places[k], axis=1)

    anchors = [int(np.linalg.norm(places - places.mean(axis=0), axis=1).argmin())]
    nearest = away(anchors[0])
    while len(anchors) < max(2, len(theta) / _POINTS_PER_ANCHOR) and nearest.max() > 0:
        anchors.append(int(nearest.argmax()))
        nearest = np.minimum(nearest, away(anchors[-1]))
    order = anchors + [int(k) for k in np.argsort(nearest, kind="stable") if k not in anchors]
    ordered = places[order]
    return [
        (k, None)
        if n < len(anchors)
        else (k, order[int(np.linalg.norm(ordered[:n] - ordered[n], axis=1).argmin())])
        for n, k in enumerate(order)
    ]


def gaps(theta: Array, costs: Array) -> list[tuple[float, int, int]]:
    """Pairs with no θ between them, widest first by their distance in costs scaled to ranges."""
    if len(theta) < 2:
        return []
    scaled, tree = costs / (np.ptp(costs, axis=0) + 1e-300), KDTree(theta)
    near = tree.query(theta, min(len(theta), 4 * theta.shape[1] + 4))[1]
    pairs = np.array(sorted({(min(a, b), max(a, b)) for a, row in enumerate(near) for b in row}))
    one, other = pairs.T
    apart = np.linalg.norm(theta[one] - theta[other], axis=1)
    clear = (apart > 0) & (tree.query((theta[one] + theta[other]) / 2)[0] > 0.499 * apart)
    widths = np.linalg.norm(scaled[one] - scaled[other], axis=1)
    found = zip(widths[clear].tolist(), one[clear].tolist(), other[clear].tolist(), strict=True)
    return sorted(found, reverse=True)
