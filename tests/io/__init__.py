"""Model files, tables and stored results."""
