"""Other forms of a stage."""
