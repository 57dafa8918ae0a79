"""Checks of what was written down as caught: rows that are absent, repeated or mislabelled."""
