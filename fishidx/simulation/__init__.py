"""Data generators, and studies of how estimators behave on them."""
