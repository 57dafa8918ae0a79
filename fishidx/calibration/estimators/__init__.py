"""The estimators of one factor, for many sets of paired catches at once."""
