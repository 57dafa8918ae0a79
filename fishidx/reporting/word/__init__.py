"""The report as a working paper, for Word."""
