"""The search's inner loops, compiled by Numba, and the flat arrays that they work on.

Judgments are in units of `Game.length` here, and costs in units of its square.
"""
