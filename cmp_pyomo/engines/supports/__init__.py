"""Few nonzeros under a convex quadratic and a few hard rows: a search by swaps, and a proof."""
