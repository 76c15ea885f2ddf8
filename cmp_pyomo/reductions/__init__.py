"""Other forms of a stage: smaller stages, and its MIPs."""
