"""Reading what users hold: Pyomo, and the other libraries."""
