"""OR-Tools' CP-SAT, and the scaling that gives it the whole numbers that it needs."""
