"""Column generation over the blocks of a model, with dives to whole points."""
