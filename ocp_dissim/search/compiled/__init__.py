"""The search's inner loops, which run as machine code, and the flat arrays that they work on.

Judgments are in units of `Game.length` here, and costs in units of its square.
"""
