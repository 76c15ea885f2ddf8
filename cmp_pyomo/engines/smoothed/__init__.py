"""For dense quadratic problems: a smoothed continuation, and then an exact polish."""
