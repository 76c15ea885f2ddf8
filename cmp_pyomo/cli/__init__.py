"""The `cmp-pyomo` command, one file for each subcommand."""
