"""The big-M formulation on a MIP solver."""
