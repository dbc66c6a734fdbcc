"""The objective, as the other loops ask for it: the paper's cost from `cost.py`, or any on tape.

A cost on tape is a function of one mover's variables, which `agent.py` lists. The chain rule
carries its derivatives through the means and her voices to the row of the path.
"""

from ...base.arrays import Array
from ...base.native import add_product, clear, inlined, inner, local
from .agent import (
    DRIFT,
    RUNNING,
    RUNNING_DERIVATIVES,
    RUNNING_SLOPES,
    TERMINAL,
    TERMINAL_DERIVATIVES,
    load_own,
    run_term,
)
from .cost import (
    add_running_derivatives,
    add_terminal_derivatives,
    running_cost,
    set_final_point,
    set_means,
    set_myopic,
    set_shared_slope,
    terminal_cost,
)
from .layout import CostToGo, Instant, Steps
from .model import Model, set_kernel_derivatives, set_offset, strength


@inlined
def running(model: Model, at: Instant) -> float:
    total = running_cost(model.cost, at)
    if model.cost.taped:
        _set_averages(model, at)
        total += _summed(model, at, RUNNING)
    return total


@inner
def terminal(model: Model, steps: Steps, at: Instant) -> float:
    """The cost of ending at `at.x`."""
    _set_end(model, steps, at)
    if model.cost.taped:
        return _summed(model, at, TERMINAL)
    return terminal_cost(model.cost, steps, at, False)


@inlined
def add_running(model: Model, at: Instant, to_go: CostToGo, width: float) -> None:
    """Enter `width` times the derivatives, as `add_running_derivatives` does."""
    add_running_derivatives(model.cost, at, to_go, width)
    if model.cost.taped:
        _set_averages(model, at)
        _add_derivatives(model, at, to_go, RUNNING_DERIVATIVES, width, model.controls)


@inner
def add_terminal(model: Model, steps: Steps, at: Instant, to_go: CostToGo, first: int) -> None:
    """Add the derivatives by x(T), which has the places from `first` on."""
    _set_end(model, steps, at)
    if model.cost.taped:
        _add_derivatives(model, at, to_go, TERMINAL_DERIVATIVES, 1.0, first)
    else:
        add_terminal_derivatives(model.cost, steps, at, to_go, first)


@inlined
def _set_end(model: Model, steps: Steps, at: Instant) -> None:
    set_final_point(model.cost, steps, at)
    for t in range(model.topics):
        at.x_mean[t] = at.point[t]


@inner
def _set_averages(model: Model, at: Instant) -> None:
    d = model.topics
    z = local(d)
    set_means(model.cost, at)
    for t in range(d):
        at.x_mean[t] = at.point[t]
    for mover in range(model.movers):
        average = at.averages[mover]
        if len(model.voice_weight):
            clear(average)
            for edge in range(model.incoming[mover], model.incoming[mover + 1]):
                a = _loudness(
                    model, at, edge, z, set_offset(at, at.omega, model.speaker[edge], mover, z)
                )
                for t in range(d):
                    average[t] += a * z[t]
                average[d] += a
        else:
            for t in range(d):
                average[t] = at.omega_mean[t]


@inlined
def _loudness(model: Model, at: Instant, edge: int, z: Array, r2: float) -> float:
    """The edge's weighted strength among its listener's voices."""
    return model.voice_weight[edge] if model.linear_voices else strength(model, at, edge, z, r2)


@inlined
def _load(at: Instant, mover: int, d: int) -> None:
    load_own(at, mover, mover, d)
    for t in range(d):
        at.arguments[2 * d + t] = at.x_mean[t]
    for t in range(d + 1):
        at.arguments[3 * d + t] = at.averages[mover, t]


@inner
def _summed(model: Model, at: Instant, program: int) -> float:
    total = 0.0
    for mover in range(model.movers):
        _load(at, mover, model.topics)
        run_term(model.cost.terms, at, mover, program, model.topics)
        total += model.cost.weights[mover] * at.outputs[0]
    return total


@inner
def _add_derivatives(
    model: Model, at: Instant, to_go: CostToGo, program: int, factor: float, first: int
) -> None:
    """Add `factor` times a taped cost's derivatives. Those by x have the places from `first` on."""
    d, share, gradient, chain = model.topics, model.cost.share, to_go.gradient, to_go.chain
    dense, voiced = len(to_go.hessian) > 0, len(model.voice_weight) > 0
    by_x_mean, by_omega_mean = local(d), local(d)
    clear(by_x_mean)
    clear(by_omega_mean)
    for mover in range(model.movers):
        weight = factor * model.cost.weights[mover]
        _load(at, mover, d)
        run_term(model.cost.terms, at, mover, program, d)
        clear(chain)
        for t in range(d):
            gradient[mover * d + t] += weight * at.outputs[t]
            gradient[first + mover * d + t] += weight * at.outputs[d + t]
            by_x_mean[t] += weight * share * at.outputs[2 * d + t]
            by_omega_mean[t] += 0.0 if voiced else weight * share * at.outputs[3 * d + t]
            if dense:
                chain[t, mover * d + t] = chain[d + t, first + mover * d + t] = 1.0
                for agent in range(model.tracked):
                    chain[2 * d + t, first + agent * d + t] = share
                for agent in range(0 if voiced else model.movers):
                    chain[3 * d + t, agent * d + t] = share
        if voiced and program == RUNNING_DERIVATIVES:
            _add_voices(model, at, to_go, mover, weight)
        if dense:
            _add_chained_hessian(at, to_go, weight, first + len(model.x0))
    for t in range(d):
        for agent in range(model.tracked):
            gradient[first + agent * d + t] += by_x_mean[t]
        for agent in range(model.movers):
            gradient[agent * d + t] += by_omega_mean[t]


@inner
def _add_voices(model: Model, at: Instant, to_go: CostToGo, mover: int, weight: float) -> None:
    """Add the slope and the curvature of each of her edges, and fill in their part of the chain."""
    d, m, hessian, chain = model.topics, model.controls, to_go.hessian, to_go.chain
    z, a, worth = local(d), local(1 + d + d * d), at.outputs[3 * d :]
    i = m + mover * d
    for edge in range(model.incoming[mover], model.incoming[mover + 1]):
        r2 = set_offset(at, at.omega, model.speaker[edge], mover, z)
        if model.linear_voices:
            clear(a)
            a[0] = 1.0
        elif not set_kernel_derivatives(model, at, edge, z, r2, a):
            continue
        j, w = model.speaker[edge] * d, model.voice_weight[edge]
        along = worth[d]
        for t in range(d):
            along += worth[t] * z[t]
        for s in range(d):
            slope = weight * w * (a[0] * worth[s] + along * a[1 + s])
            to_go.gradient[i + s] -= slope
            if j < m:
                to_go.gradient[j + s] += slope
            for t in range(d + 1 if len(hessian) else 0):
                jacobian = w * (z[t] * a[1 + s] + a[0] * (s == t) if t < d else a[1 + s])
                chain[3 * d + t, i + s] -= jacobian
                if j < m:
                    chain[3 * d + t, j + s] += jacobian
            for t in range(d if len(hessian) else 0):
                curvature = worth[s] * a[1 + t] + worth[t] * a[1 + s] + along * a[1 + d + s * d + t]
                curvature *= weight * w
                hessian[i + s, i + t] += curvature
                if j < m:
                    hessian[j + s, j + t] += curvature
                    hessian[j + s, i + t] -= curvature


@inner
def _add_chained_hessian(at: Instant, to_go: CostToGo, weight: float, places: int) -> None:
    """Add chainᵀ · (the Hessian in `at.outputs`) · chain."""
    own, chain, chained = to_go.own_hessian, to_go.chain, to_go.chained
    q = len(own)
    clear(chained)
    for row in range(q):
        curved = False
        for column in range(q):
            own[column, row] = weight * at.outputs[q + row * q + column]
            curved |= own[column, row] != 0
        if curved:
            add_product(chained[row], 0, own, row, chain)
        else:
            clear(chain[row])
    for place in range(places):
        reached = False
        for row in range(q):
            reached |= chain[row, place] != 0
        if reached:
            add_product(to_go.hessian[place], place, chain, place, chained)


# The running cost as a function of one mover's ω, for the Hamiltonian.


@inlined
def prepare(model: Model, at: Instant, slope: Array) -> float:
    """Do the work that all movers share at this instant. The result and `slope` are for `aim`."""
    if model.cost.taped:
        _set_slopes(model, at)
    return set_shared_slope(model.cost, at, slope)


@inlined
def aim(model: Model, at: Instant, mover: int, slope: Array, shared: float, myopic: Array) -> float:
    """Set where her running cost is least, and return its curvature. On tape these are guesses."""
    if not model.cost.taped:
        return set_myopic(model.cost, at, mover, slope, shared, myopic)
    d, unit = model.topics, model.cost.unit[mover]
    share = 0.0 if len(model.voice_weight) else model.cost.share
    for t in range(d):
        own = at.slopes[mover, t] + share * at.slopes[model.movers, 3 * d + t]
        myopic[t] = at.omega[mover * d + t] - own / unit
    return unit


@inlined
def running_with(
    model: Model,
    at: Instant,
    costates: Array,
    mover: int,
    curvature: float,
    myopic: Array,
    omega: Array,
) -> float:
    """Up to a constant, all of the Hamiltonian but the pulls, if the mover says `omega`."""
    if model.cost.taped:
        return _taped_with(model, at, costates, mover, omega)
    value = 0.0
    for t in range(model.topics):
        value += curvature / 2 * (omega[t] - myopic[t]) ** 2
    return value


@inner
def _set_slopes(model: Model, at: Instant) -> None:
    _set_averages(model, at)
    clear(at.slopes[model.movers])
    for mover in range(model.movers):
        _load(at, mover, model.topics)
        run_term(model.cost.terms, at, mover, RUNNING_SLOPES, model.topics)
        for k in range(at.slopes.shape[1]):
            at.slopes[mover, k] = model.cost.weights[mover] * at.outputs[k]
            at.slopes[model.movers, k] += at.slopes[mover, k]


@inner
def _taped_with(model: Model, at: Instant, costates: Array, mover: int, omega: Array) -> float:
    """Her own terms are exact. Her partners' costs count to first order in their averages."""
    d = model.topics
    z = local(d)
    value = 0.0
    _load(at, mover, d)
    for t in range(d):
        step = model.cost.share * (omega[t] - at.arguments[t])
        at.arguments[t] = omega[t]
        if not len(model.voice_weight):
            at.arguments[3 * d + t] += step
            value += step * (at.slopes[model.movers, 3 * d + t] - at.slopes[mover, 3 * d + t])
    last = model.outgoing[mover + 1] if len(model.voice_weight) else 0
    for index in range(model.outgoing[mover], last):
        edge = model.by_speaker[index]
        listener = model.listener[edge]
        if listener >= model.movers:
            break
        a = _loudness(model, at, edge, z, set_offset(at, omega, 0, listener, z))
        if listener == mover:
            _add_voice(at, a, z)
            _add_voice(
                at, -_loudness(model, at, edge, z, set_offset(at, at.omega, mover, mover, z)), z
            )
        else:
            value += a * at.slopes[listener, 4 * d]
            for t in range(d):
                value += a * z[t] * at.slopes[listener, 3 * d + t]
    run_term(model.cost.terms, at, mover, RUNNING, d)
    value += model.cost.weights[mover] * at.outputs[0]
    if model.steered:
        run_term(model.drift, at, mover, DRIFT, d)
        for t in range(d):
            value += costates[mover * d + t] * at.outputs[t]
    return value


@inlined
def _add_voice(at: Instant, a: float, z: Array) -> None:
    d = len(z)
    at.arguments[4 * d] += a
    for t in range(d):
        at.arguments[3 * d + t] += a * z[t]
