"""The result tables of an index and its model."""
