"""Dynamic programming on a grid, which covers every basin at once. See `compiled/grid.py`."""

from itertools import product

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model.compiled.kernels import greatest_pull
from .compiled.grid import GridTask, Nodes, NodeWorkspace, Scan, fill_values, play_grid_policy
from .compiled.lattice import THINNEST, grow_boxes, lattice_in
from .discrete_problem import DiscreteProblem

_EVEN_RINGS = {1: 12, 2: 5, 3: 4}  # about a listener, besides the kernel's own; by the topics
_PROBE = 0.01  # in reaches: the finite difference of a polish
_NODES_AT_ONCE = 50_000  # between two looks at the budget
_SAFETY = 1.15  # the factor on the movers' speeds when the reachable box grows


class Grid:
    """The least cost to go, at each step of `problem` and on an odd number of nodes per axis.

    The nodes fill a box that grows with what can be reached. `value` is NaN if time ran out.
    """

    def __init__(self, problem: DiscreteProblem, nodes: int, budget: Budget | None = None) -> None:
        self._problem = problem
        model, axes = problem.model, problem.states
        speeds = speeds_of(problem)
        lattice = lattice_in(*reachable(problem, speeds), nodes)
        scan = Scan(_distances(problem), directions(model.topics), _PROBE * problem.reach, speeds)
        work = NodeWorkspace(*np.zeros((len(NodeWorkspace.__annotations__), axes)))
        self._task = GridTask(model, problem.steps, problem.instant, lattice, scan, work)
        self.value = np.nan
        all_nodes = self._nodes(np.empty((nodes**axes, axes)))
        chunk = 1 + _NODES_AT_ONCE // nodes**axes
        for end in range(problem.size, 0, -chunk):
            if budget and budget.spent:
                return
            problem.loops.call(fill_values, self._task, all_nodes, max(end - chunk, 0), end)
        self.value = float(lattice.values[0, nodes**axes // 2])  # the first box is centred on x0

    def path(self) -> Array:
        """The grid's policy, played from x0."""
        problem = self._problem
        path = problem.constant_path()
        start = self._nodes(problem.model.x0[None].copy())
        problem.loops.call(play_grid_policy, self._task, start, path)
        return path

    def _nodes(self, starts: Array) -> Nodes:
        guesses = np.zeros((2, len(starts), self._problem.controls))
        return Nodes(starts, guesses[0], guesses[1], np.empty(len(starts)), np.empty_like(starts))


def _distances(problem: DiscreteProblem) -> Array:
    """Per edge from a mover: the kernel's rings, even ones within its reach, and the diameter."""
    model = problem.model
    kinds = model.kind[model.by_speaker[: model.outgoing[-1]]]
    radii = model.kernels.radii[kinds]
    diameter = np.linalg.norm(problem.hull[1] - problem.hull[0])
    reach = np.where(model.kernels.density[kinds] > 0, radii[:, -1], diameter)
    count = _EVEN_RINGS[model.topics]
    even = np.outer(reach, np.arange(1, count + 1) / (count + 1))
    return np.ascontiguousarray(np.c_[radii, even, np.full(len(kinds), diameter)])


def reachable(problem: DiscreteProblem, speeds: Array) -> tuple[Array, Array]:
    """At each break, the corners of a box that holds every state that can be reached."""
    model = problem.model
    boxes = np.empty((problem.size + 1, 2, problem.states))
    boxes[0] = model.x0 - THINNEST, model.x0 + THINNEST
    others = problem.with_model(weight=model.weight * (model.speaker >= model.movers)).model
    arguments = _SAFETY * speeds, np.array(problem.hull), np.empty((2, 2, problem.states)), boxes
    problem.loops.call(grow_boxes, others, problem.steps, problem.instant, *arguments)
    return boxes[:, 0].copy(), boxes[:, 1].copy()


def speeds_of(problem: DiscreteProblem) -> Array:
    """Per number in the state, how fast the movers can change it."""
    model = problem.model
    edges = model.speaker < model.movers
    pulls = [_max_pull(problem, kind) for kind in model.kind[edges]]
    each = np.bincount(model.listener[edges], model.weight[edges] * pulls, model.tracked)
    return np.repeat(each, model.topics).astype(float)


def _max_pull(problem: DiscreteProblem, kind: int) -> float:
    """The greatest |a(z) z| of a kernel."""
    game, kernels = problem.scope.game, problem.model.kernels
    if kernels.density[kind] > 0:
        return float(kernels.max_pull[kind])
    # The table of a kernel that is not radial holds one axis only.
    lengths = np.linalg.norm(problem.hull[1] - problem.hull[0]) * np.geomspace(1e-3, 1, 200)
    return greatest_pull(game, kind, lengths, directions(game.n_topics))


def directions(topics: int) -> Array:
    """The unit vectors along the axes and the diagonals."""
    vectors = np.array([each for each in product((-1, 0, 1), repeat=topics) if any(each)])
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
