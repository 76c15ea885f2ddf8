"""The six formulations."""
