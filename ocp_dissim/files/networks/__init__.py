"""`kernel.edges`: a network as people download it, or as a problem file lists it."""

from .edges import KEYS, EdgeOptions, Edges, weights_of
from .formats import read_edges

__all__ = ["KEYS", "EdgeOptions", "Edges", "read_edges", "weights_of"]
