"""MATPOWER case files. A file is parsed and its arithmetic is worked out; it is never run."""
