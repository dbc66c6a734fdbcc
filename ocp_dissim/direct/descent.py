"""Local optimisation of one player's control: IPOPT and strong variations in turn.

IPOPT stays in the basin where it starts. A strong variation moves whole intervals to the global
minimiser of the Hamiltonian, which may lie in another basin.

A speaker pulls hardest from near the edge of the kernel's support, where the dynamics are unstable.
A rollout may then stray from the NLP's states, so the mesh is refined until it follows them.
An iterate's `cost` is that of the rollout, and its `nlp_cost` that of the NLP's own states.
"""

from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array
from ..base.budget import Budget
from ..model import Game, stage_game
from ..model.hamiltonian import Hamiltonian, gaps_at, whole_hamiltonian
from ..paths.piecewise import Piecewise, bernstein, gauss, merge, times_at
from ..search.optima import Candidate
from .nlp.mesh import FINE_NODES, MAX_JUMPS, Mesh, fitting_breaks, jumps
from .nlp.player import Player
from .nlp.subproblem import Iterate, Subproblem


class _Tuning:
    """Gains and costs are multiples of the caller's `least_gain`."""

    notable_gain = 50  # a variation that promises this much may have a finer mesh
    forcing_gain = 100  # with this much predicted, variations are tried even if they cost more
    forced_shares = (0.1, 0.9)  # each forces the moves that gain this share of the best move's gain
    strayed_cost = 10  # a rollout that costs this much more than the NLP has left its states
    stabilising_meshes = 4  # finer meshes that are tried on a rollout that strays
    most_halved = 8  # intervals that such a mesh halves: those on which the states err most,
    least_error_share = 0.1  # down to this share of the largest error
    least_gain_share = 0.01  # of the best move's gain; lesser moves are not tried


def warm_start(
    player: Player,
    finalist: list[Candidate],
    omega: Piecewise,
    x: Piecewise | None,
    budget: Budget,
    fineness: int = 1,
    kept: Array | None = None,
) -> tuple[Subproblem, Iterate]:
    """Build an NLP, and a start for it, from an optimum of the search. The others play `omega`.

    `finalist` holds that optimum on each of the search's meshes, finest first, and the first with
    few enough jumps is taken. The NLP's mesh has the breaks `kept`, and grows with `fineness`.
    """
    usable = (c for c in finalist if len(jumps(player.game, c.own)) <= fineness * MAX_JUMPS)
    candidate = next(usable, finalist[-1])
    breaks = fitting_breaks(player.game, candidate.own, fineness)
    mesh = Mesh(breaks if kept is None else merge(breaks, kept))
    sub = Subproblem(player, mesh, omega, x, budget)
    rolled = sub.nearest(candidate.own)
    # Its states and costates come along, since a rollout in open loop may stray from them.
    states = candidate.x.on(mesh.breaks, mesh.nodes)
    return sub, Iterate(rolled.control, states, rolled.cost, candidate.costates)


def optimise_locally(
    sub: Subproblem,
    start: Iterate,
    least_gain: float,
    rounds: int,
    tol: float = 1e-8,
    cutoff: float = np.inf,
) -> tuple[Subproblem, Iterate]:
    """Solve, then make a strong variation and solve again, up to `rounds` times while that pays.

    Finer meshes and forced variations are spent only on what costs less than `cutoff`.
    """
    sub, iterate = _solve_stably(sub, start, least_gain, tol, cutoff)
    for _ in range(rounds):
        if sub.budget.spent:
            break
        for varied, forced in _varied_starts(sub, iterate, least_gain, cutoff):
            wanted = min(cutoff, iterate.cost - _Tuning.notable_gain * least_gain)
            finer, trial = _solve_stably(sub, varied, least_gain, tol, wanted, far=forced)
            if beats(trial, iterate, least_gain):
                sub, iterate = finer, trial
                break
        else:
            break
    return sub, iterate


def beats(trial: Iterate, iterate: Iterate, least_gain: float) -> bool:
    """An unfinished solve displaces a finished one only by a notable gain."""
    factor = _Tuning.notable_gain if iterate.solved and not trial.solved else 1
    return trial.cost < iterate.cost - least_gain * factor


def _varied_starts(
    sub: Subproblem, iterate: Iterate, least_gain: float, cutoff: float
) -> Iterator[tuple[Iterate, bool]]:
    """Yield a variation that pays at once, then forced ones, each with whether it was forced."""
    # Under a cap, moves are judged with its multiplier in the weights, and then priced anew.
    variations, budget = StrongVariations(*sub.lagrangian(iterate)), sub.budget
    if budget.iterations.spent and variations.total < _Tuning.forcing_gain * least_gain:
        return
    if varied := variations.backtracked(least_gain):
        yield (varied if sub.player.cap is None else sub.at(varied.control)), False
    if iterate.cost < cutoff and variations.total > _Tuning.forcing_gain * least_gain:
        for share in _Tuning.forced_shares:
            if not (budget.spent or budget.iterations.spent):
                yield variations.forced(share), True


def _solve_stably(
    sub: Subproblem, start: Iterate, least_gain: float, tol: float, cutoff: float, far: bool = False
) -> tuple[Subproblem, Iterate]:
    """Solve, on finer meshes while the rollout strays, and return the best control met."""
    iterate, strayed = sub.solve(start, tol=tol, far=far), _Tuning.strayed_cost * least_gain
    # IPOPT follows slopes, so it may slide off a step in the cost and still report success.
    slid = iterate.cost > start.cost + _Tuning.forcing_gain * least_gain
    if iterate.nlp_cost > iterate.cost - strayed and not slid:
        return sub, iterate
    best, unmoved = (sub, iterate), (sub, sub.at(start.control))
    for _ in range(_Tuning.stabilising_meshes):
        if iterate.nlp_cost > min(cutoff, iterate.cost - strayed) or sub.budget.spent:
            break
        sub = sub.on(refined_for_stability(sub, iterate))
        iterate = sub.solve(sub.interpolate(iterate), tol=tol)
        if beats(iterate, best[1], 0):
            best = sub, iterate
    return unmoved if beats(unmoved[1], best[1], least_gain) else best


def refined_for_stability(sub: Subproblem, iterate: Iterate) -> Mesh:
    """Add nodes at first. After that, halve the intervals on which the states err most."""
    mesh = sub.mesh
    if mesh.nodes < FINE_NODES:
        return Mesh(mesh.breaks, mesh.degree, FINE_NODES)
    errors = sub.defects(iterate)
    worst = np.sort(errors)[-_Tuning.most_halved :]
    return mesh.split(1 + (errors >= max(_Tuning.least_error_share * worst[-1], worst[0])))


class StrongVariations:
    """The moves that the Hamiltonian proposes at `iterate`, one per interval and mover.

    `across_only` leaves out moves within a basin, which would evade the damping of Gauss–Seidel.
    """

    def __init__(self, sub: Subproblem, iterate: Iterate, across_only: bool = False) -> None:
        self._sub, self._iterate = sub, iterate
        self._proposals, self._gains = _proposals(sub, iterate, across_only)
        self.total = float(self._gains.sum())  # their gain together, to first order

    def backtracked(self, least_gain: float) -> Iterate | None:
        """Make the best moves, halving their number until the cost falls by over `least_gain`."""
        varied = self._backtrack(self._proposals, self._gains, least_gain)
        if varied is None and (game := self._sub.player.nonconvex_game):
            return self._backtrack(*_joint_proposals(self._sub, self._iterate, game), least_gain)
        return varied

    def forced(self, share: float) -> Iterate:
        """A start with every move that gains this share of the best one, whatever it costs now.

        It may pay once the later control has adapted, so the old states are kept as the guess.
        """
        chosen = (self._gains >= share * self._gains.max())[:, None, :, None]
        control = np.where(chosen, self._proposals, self._iterate.control)
        return Iterate(control, self._iterate.x, np.inf, self._iterate.costates)

    def _backtrack(self, proposals: Array, gains: Array, least_gain: float) -> Iterate | None:
        """`gains` has a column per mover, or one for them all."""
        sub, iterate = self._sub, self._iterate
        order = np.argsort(-gains, axis=None, kind="stable")
        best = iterate
        count = int(np.count_nonzero(gains > _Tuning.least_gain_share * gains.max()))
        while count and not sub.budget.spent:
            chosen = np.zeros(gains.shape, dtype=bool)
            chosen.flat[order[:count]] = True
            if gains[chosen].sum() <= max(least_gain, iterate.cost - best.cost):
                break
            trial = sub.at(np.where(chosen[:, None, :, None], proposals, iterate.control))
            if trial.cost < best.cost:
                best = trial
            elif best is not iterate:
                break
            count //= 2
        return best if best.cost < iterate.cost - least_gain else None


def predicted_decrease(sub: Subproblem, iterate: Iterate) -> float:
    """To first order, what a control free at every instant would gain."""
    player, (fractions, weights) = sub.player, gauss(sub.mesh.nodes)
    gaps = gaps_at(player.game, player.weights, sub.sample(iterate, fractions))
    return float(sub.mesh.widths @ (gaps.sum(axis=1).reshape(sub.mesh.size, -1) @ weights))


def _proposals(sub: Subproblem, iterate: Iterate, across_only: bool) -> tuple[Array, Array]:
    """Per interval and mover, the best replacement and its first-order gain."""
    player, mesh = sub.player, sub.mesh
    fractions = mesh.fractions
    hamiltonians = Hamiltonian.of_each(player.game, player.weights, sub.sample(iterate, fractions))
    proposals, gains = iterate.control.copy(), np.zeros((mesh.size, len(player.movers)))
    intervals = np.arange(mesh.size)
    for k, (agent, hamiltonian) in enumerate(zip(player.movers, hamiltonians, strict=True)):
        best = hamiltonian.minimum(rounds=2)[0].reshape(mesh.size, mesh.nodes, -1)
        current = iterate.control[:, :, k]
        # The nodes may prefer different basins, so each one's choice is also tried throughout.
        fitted = Piecewise.fit(mesh.breaks, fractions, best, mesh.degree).coefficients
        constant = np.repeat(best[:, :, None], mesh.degree + 1, axis=2)
        options = np.concatenate([current[:, None], fitted[:, None], constant], axis=1)
        options = player.game.actions[agent].project(options)
        integrals = _integrals(hamiltonian, mesh, options)
        choice = integrals.argmin(axis=1)
        proposals[:, :, k] = options[intervals, choice]
        gains[:, k] = integrals[:, 0] - integrals[intervals, choice]
        if across_only:  # a move counts as across if H rises above the chord on the way
            way = np.array([0.25, 0.5])
            move = proposals[:, :, k] - current
            between = current[:, None] + way[:, None, None] * move[:, None]
            chord = integrals[:, :1] - way * gains[:, k, None]
            gains[:, k] *= np.any(_integrals(hamiltonian, mesh, between) > chord, axis=1)
    return proposals, gains


def _joint_proposals(sub: Subproblem, iterate: Iterate, game: Game) -> tuple[Array, Array]:
    """Where a team's running cost is not convex, all must change basin together."""
    mesh, (fractions, weights) = sub.mesh, gauss(sub.mesh.nodes)
    paths = iterate.x, iterate.own, sub.costates(iterate)
    x, omega, costates = (path.sample(mesh.breaks, fractions) for path in paths)
    t, intervals = times_at(mesh.breaks, fractions), np.arange(mesh.size)
    options = np.array([omega, *stage_game.minima(game, t, x)])
    values = [whole_hamiltonian(game, sub.player.weights, t, x, each, costates) for each in options]
    integrals = mesh.widths * (np.array(values) @ weights)
    choice = integrals.argmin(axis=0)
    best = Piecewise.fit(mesh.breaks, fractions, options[choice, intervals], mesh.degree)
    return sub.project(best.coefficients), (integrals[0] - integrals.min(axis=0))[:, None]


def _integrals(hamiltonian: Hamiltonian, mesh: Mesh, options: Array) -> Array:
    """The Hamiltonian's integral over each interval, for (interval, option, coefficient, topic)."""
    fractions, weights = gauss(mesh.nodes)
    omega = np.einsum("nc,kocd->knod", bernstein(mesh.degree, fractions), options)
    values = hamiltonian(omega.reshape(-1, *omega.shape[2:])).reshape(omega.shape[:3])
    return mesh.widths[:, None] * (weights @ values)


def chattering(game: Game, breaks: Array, x: Piecewise) -> Piecewise:
    """A team that switches between the minima of its running cost, from each interval to the next.

    Where that cost is not convex, faster switching may pay although no single extra switch does.
    """
    options = np.stack(
        stage_game.minima(game, times_at(breaks, [0.5]), x.sample(breaks, [0.5])), axis=1
    )
    path = [options[0, 0]]
    for here in options:
        path.append(here[np.argmax(((here - path[-1]) ** 2).sum(axis=(1, 2, 3)))])
    return Piecewise(breaks, np.array(path[1:]))
