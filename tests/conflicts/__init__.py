"""Conflicts and the deletion filter."""
