"""What a repair adds to a solve: its ending, the reasons for it, and its alternatives."""
