"""The plugins, and the audit of their verdicts."""
