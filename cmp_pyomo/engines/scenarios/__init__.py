"""Decomposition, for scenarios that have variables of their own."""
