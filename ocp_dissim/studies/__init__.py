"""Many solves at once: fronts, sweeps and equilibria, and the executors that run them."""
