"""Abundance indices: delta models, term selection, variance and diagnostics."""
