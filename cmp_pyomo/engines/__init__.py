"""Whatever finds points or bounds for a stage, the board that they share, and their schedule."""
