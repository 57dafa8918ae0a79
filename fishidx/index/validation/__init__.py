"""Cross-validation: folds, the density of held-out catches, and the ranking of alternatives."""
