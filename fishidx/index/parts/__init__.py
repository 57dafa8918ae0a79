"""Fit one part of an index model, with the rows and terms that can be estimated."""
