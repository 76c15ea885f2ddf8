"""Workers and clusters."""
