"""The error of an index."""
