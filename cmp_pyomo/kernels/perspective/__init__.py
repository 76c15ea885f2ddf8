"""Branch and bound on the perspective relaxation of a convex QP with few nonzeros, in Numba.

problem.py, diagonal.py and state.py are plain NumPy. Importing any other module loads Numba.
"""
