"""The paper's optimality system, derived by hand. It is the oracle of the automatic derivatives.

     x_j'  = Σ_l K_jl(ω_l − x_j)
    −φ_ji' = −Σ_l K'_jl(ω_l − x_j)ᵀ φ_ji + W_ij (x_j − δ_j ω̄ − (1−δ_j) ω_j) + (W ζ)_i ∇λ(x̄) / N
     g_i   = W_ii (1−δ_i)(ω_i − x_i) + Σ_k W_ik δ_k (ω̄ − x_k) / N + Σ_j K'_ji(ω_i − x_j)ᵀ φ_ji

It is written for one instant, a Gaussian kernel and the λ below, in plain loops and with no CasADi.
"""

import numpy as np

RADIUS = 0.7
INFORMATION = "(xbar1 - t)^2 - xbar1 * xbar2"


def information_gradient(xbar, t):
    return np.array([2 * (xbar[0] - t) - xbar[1], -xbar[0]])


def strength(z):
    return np.exp(-z @ z / (2 * RADIUS**2))


def pull_jacobian(z):
    return strength(z) * (np.eye(len(z)) - np.outer(z, z) / RADIUS**2)


def system(problem, weights, t, x, omega, phi):
    """x', −φ' and g. Row i of `weights` and `phi[i]` belong to agent i's objective."""
    n, delta, w = problem.n_agents, problem.delta, problem.weights
    mean, slope = omega.mean(axis=0), information_gradient(x.mean(axis=0), t)
    velocity, adjoint, gradient = np.zeros_like(x), np.zeros_like(phi), np.zeros_like(x)
    for i, j in np.ndindex(n, n):
        velocity[i] += w[i, j] * strength(omega[j] - x[i]) * (omega[j] - x[i])
        drift = -sum(w[j, k] * pull_jacobian(omega[k] - x[j]) for k in range(n))
        adjoint[i, j] = drift.T @ phi[i, j] + weights[i] @ problem.zeta * slope / n
        adjoint[i, j] += weights[i, j] * (x[j] - delta[j] * mean - (1 - delta[j]) * omega[j])
        gradient[i] += (i == j) * weights[i, i] * (1 - delta[i]) * (omega[i] - x[i])
        gradient[i] += weights[i, j] * delta[j] * (mean - x[j]) / n
        gradient[i] += w[j, i] * pull_jacobian(omega[i] - x[j]).T @ phi[i, j]
    return velocity, adjoint, gradient
