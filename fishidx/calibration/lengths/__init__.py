"""Factors by length: curves, their fits with and without station effects, and their tables."""
