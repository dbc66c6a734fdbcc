"""The global search, which finds the basins worth giving to the NLP. Nothing here calls IPOPT.

`multistart.py` searches one objective. Each of its populations runs the local descent of `ddp.py`
from the plans of `starts.py` and `hops.py`, on a `DiscreteProblem`. For several objectives,
`sweeps.py` and `responses.py` iterate best responses on a `JointProfile`.
"""
