"""Problem and Result: the public face of the layers below."""
