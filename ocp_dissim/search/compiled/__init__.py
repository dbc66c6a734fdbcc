"""The search's inner loops, which run as machine code, and the flat arrays that they work on.

Judgments are in units of `Game.length` here, and costs in units of its square. `layout.py`
describes the arrays and the time-stepping scheme, and `objective.py` gives the cost.

The loops write m for the length of the control, n for that of the state and d for the number of
topics. The index k counts steps, and s and t count topics. Compiled code cannot read class
attributes, so the tuning constants are at the top of each module.
"""
