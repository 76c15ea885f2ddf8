"""Reading and writing .lp, .mps and .nl files."""
