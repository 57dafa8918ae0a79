"""Checks of the design: which years, areas and vessels the trips cover."""
