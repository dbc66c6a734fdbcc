"""The phase diagram of a sweep over two parameters."""

from itertools import product
from typing import Any

import numpy as np

from ..base.arrays import Array, Indices
from ..paths.captions import key_label
from ..studies.study import SweepStudy
from . import charts, palette
from .charts import Cells, Chart, Series


def panels(sweep: SweepStudy) -> list[Chart]:
    """A cell has the colour of its finished solution with the least Σ J, and none without one."""
    game = sweep.game
    (xs, column), (ys, row) = (np.unique(each, return_inverse=True) for each in sweep.values.T)
    edges, totals = (_edges(xs), _edges(ys)), sweep.costs.sum(axis=1)
    # Later rows overwrite earlier ones, so the cheapest goes last.
    order = np.argsort(-np.nan_to_num(totals, nan=np.inf), kind="stable")
    shown = np.zeros((len(ys), len(xs)), dtype=int)
    shown[row[order], column[order]] = order
    counts = np.zeros_like(shown)
    np.add.at(counts, (row, column), sweep.finished)
    points, several = shown.ravel(), shown[counts > 1]
    marks = [
        Series(sweep.values[points], points, palette.INK, "o", size=1.5),
        *_walls(sweep.branch[shown], counts > 0, *edges),
        *charts.doubtful(sweep.values[points], points, sweep),
    ]
    if len(several):
        marks.append(
            Series(
                sweep.values[several], several, "#ffffff", "*", size=9, name="several equilibria"
            )
        )
    labels = tuple(key_label(game, key) for key in sweep.varied)
    found = []
    for name, values in (charts.outcomes(sweep) | {"sum of the costs": totals}).items():
        grid = np.where(counts > 0, values[shown], np.nan)
        low, high = (float(np.nan_to_num(each.reduce(grid, None))) for each in (np.fmin, np.fmax))
        scale = "", low, max(high, low + 1e-9 * (abs(low) or 1))
        found.append(Chart(labels, marks, name, scale=scale, cells=Cells(*edges, grid)))
    return found


def _edges(values: Array) -> Array:
    """Cells meet halfway between two values."""
    steps = np.diff(values) if len(values) > 1 else np.array([abs(values[0]) or 1])
    return np.r_[
        values[0] - steps[0] / 2, values[1:] - np.diff(values) / 2, values[-1] + steps[-1] / 2
    ]


def _walls(branch: Indices, solved: Any, x: Array, y: Array) -> list[Series]:
    """Lines between neighbouring cells whose colours are those of different branches."""
    places = []
    for j, i in product(*map(range, branch.shape)):
        corner = x[i + 1], y[j + 1]
        for other, end in ((j, i + 1), (x[i + 1], y[j])), ((j + 1, i), (x[i], y[j + 1])):
            inside = other[0] < branch.shape[0] and other[1] < branch.shape[1]
            if inside and solved[j, i] and solved[other] and branch[j, i] != branch[other]:
                places += [corner, end, (np.nan, np.nan)]
    name = "another branch begins"
    return [Series(np.array(places), colour="#000000", line="-", name=name)] if places else []
