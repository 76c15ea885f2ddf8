"""A local search with row weights, whose moves need no solver."""
