"""Problem and Result, as users call them."""
