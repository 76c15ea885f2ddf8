"""The compiled node of branch and cut on conflicts, for linear models with few variables.

With m items, *literal* i has the value z_i, and literal m + i has the value 1 − z_i. Each
inequality belongs to a literal, and holds wherever that is 0: a row to the first kind, the reverse
of a row to the second, and a hard row to literal 2m, which is always 0. So the literals of
inequalities that cannot all hold add up to 1 at least. That is a *cut*.

Only `state` may be imported from outside. The other modules load Numba.
"""
