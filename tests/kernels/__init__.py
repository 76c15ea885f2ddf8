"""Our own numerical methods."""
