"""The forms of a step, and the table that picks among them."""
