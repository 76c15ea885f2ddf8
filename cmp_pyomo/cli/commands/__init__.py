"""One file for each subcommand. Each defines `command`, and is found by its presence here."""
