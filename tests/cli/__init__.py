"""The commands on model files."""
