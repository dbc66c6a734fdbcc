"""The discretised problem: meshes, the collocation NLP and its derivatives, and IPOPT."""
