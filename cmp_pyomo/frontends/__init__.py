"""What a user holds, as a Source: a Pyomo model, or arrays."""
