"""`condensed`: an interior-point method for convex quadratic problems whose linear systems are
dense. Every slack and every row is eliminated, which leaves one dense n × n system a step.
"""
