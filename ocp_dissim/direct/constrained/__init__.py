"""The direct method where a constraint is active.

The NLP is the usual one, with further rows. But the Hamiltonian would need their multipliers, so
strong variations and Newton's method are not used. The global search sees a penalty in their place.
"""
