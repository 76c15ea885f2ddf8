"""The frozen description of a problem, how it is read, and how a point is recounted."""
