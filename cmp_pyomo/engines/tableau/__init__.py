"""The search and the proof for linear problems with few variables, on kernels/tableau."""
