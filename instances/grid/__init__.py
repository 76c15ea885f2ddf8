"""Economic dispatch with few overloaded lines."""
