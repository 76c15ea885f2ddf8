"""The engines and their schedule."""
