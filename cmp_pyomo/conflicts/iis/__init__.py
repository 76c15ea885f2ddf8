"""A small irreducible infeasible subsystem (IIS), with a witness for each member."""
