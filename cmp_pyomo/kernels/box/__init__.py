"""Steps of a problem that only counts nonzeros, by an active-set method on a box."""
