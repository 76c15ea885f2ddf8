"""The feasible points of a block of integer variables, as the paths of a decision diagram."""
