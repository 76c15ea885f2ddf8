"""Sets of conditions, rows or bounds that cannot all hold."""
