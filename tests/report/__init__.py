"""Text, charts and the HTML page."""
