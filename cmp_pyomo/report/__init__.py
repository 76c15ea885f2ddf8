"""Ways to show a result. Nothing here knows an application."""
