"""Column generation over blocks, with no solver: a beam search prices, and a first-order method
solves the master problem."""
