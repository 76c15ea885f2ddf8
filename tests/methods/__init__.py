"""The methods by name, and repairs."""
