"""A game whose broken extremals are known from shooting, without the package.

One agent hears only herself, so x' = K(u) with u = ω − x, and she pays ∫ u²/2 + q (x − b)²/2. A
small lie does not move her, so H = u²/2 − p K(u) has one minimum at 0 and another further out.
They tie where K(u)/u² is greatest, at u = 1/2. She lies until τ, and is truthful from then on.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq, newton

import ocp_dissim as od

TIE = np.exp(0.5) / 5  # the p at which they do


def pull(u):
    return 5 * u**3 * np.exp(-2 * u**2)


def lie(p):
    """The outer root of u = p K'(u)."""
    return brentq(lambda u: u * u - p * pull(u) * (3 - 4 * u * u), 0.38, 0.87, xtol=1e-15)


@dataclass(frozen=True)
class Broken:
    q: float
    b: float
    horizon: float

    @property
    def problem(self):
        return od.Problem(
            [0, 0],
            0,
            self.horizon,
            zeta=[1, 0],
            kernel="5 * r2 * exp(-2 * r2)",
            weights=np.diag([1, 0]),
            information=f"{self.q / 2} * (2 * xbar - ({self.b}))^2",
            actions=od.Box(-0.2, 2.5),
        )

    def backwards(self, tau, x):
        """x, p and the cost to go, from a switch at this time and judgment."""

        def rates(t, y):
            u, off = lie(y[1]), y[0] - self.b
            return [pull(u), self.q * off, -(u**2 + self.q * off**2) / 2]

        left = (self.horizon - tau) * self.q * (x - self.b)
        end = [x, -left, left * (x - self.b) / 2]
        return solve_ivp(rates, (tau, 0), end, "DOP853", dense_output=True, rtol=1e-12, atol=1e-13)

    def tied(self, tau):
        """The judgment at which a switch at this time meets the Weierstrass–Erdmann condition."""
        return self.b - TIE / (self.q * (self.horizon - tau))

    def switching_time(self, low, high):
        return brentq(lambda t: self.backwards(t, self.tied(t)).y[0, -1], low, high, xtol=1e-13)

    def extremal(self, tau, near):
        """With the switch held at τ, and the judgment there `near` this."""
        x = newton(lambda x: self.backwards(tau, x).y[0, -1], near, tol=1e-13)
        return self.backwards(tau, x)

    def curvature(self, tau, h=3e-4):
        """Of the least cost in the switching time, by central differences."""
        costs = [self.extremal(tau + e, self.tied(tau)).y[2, -1] for e in (-h, 0, h)]
        return np.diff(costs, 2)[0] / h**2

    def profile(self, tau, near=None):
        t = np.linspace(0, tau, 60)
        x, p, _ = self.extremal(tau, self.tied(tau) if near is None else near).sol(t)
        said = np.r_[x + [lie(each) for each in p], x[-1], x[-1]]
        return np.r_[t, tau, self.horizon], np.c_[said, 0 * said]


# She is drawn to a goal; or the further she has gone, the more it pays to go on.
GOAL, RUNAWAY = Broken(1.0, 0.8, 2.0), Broken(-0.34, -0.02, 3.0)
