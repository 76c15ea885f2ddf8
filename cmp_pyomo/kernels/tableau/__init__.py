"""A simplex method for few variables and many rows, with a tree and a search on it, in Numba.

form.py, layout.py and workspace.py are plain NumPy. Importing any other module loads Numba.
"""
