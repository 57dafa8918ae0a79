"""Signs that a table does not mean what the spec says."""
