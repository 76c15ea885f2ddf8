"""The project as a whole: its manual, interface, layers and wheel."""
