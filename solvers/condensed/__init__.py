"""`condensed`: an interior-point method for convex quadratic problems with many more rows than
columns. Every slack and every row is eliminated, which leaves one dense n × n system a step.
"""
