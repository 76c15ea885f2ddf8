"""Few nonzeros under a piecewise quadratic loss on a box, as single variables or in groups."""
