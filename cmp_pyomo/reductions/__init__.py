"""Other forms of a stage, each with the way back to its points."""
