"""Users' files in, result folders out."""
