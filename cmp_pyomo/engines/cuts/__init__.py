"""Branch and cut on conflicts: the proof of a count, with no big M."""
