"""The forms of a step."""
