"""Many solves at once: Pareto fronts, and the executors that run them."""
