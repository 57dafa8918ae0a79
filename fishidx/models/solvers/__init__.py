"""The searches for a maximum: Newton's method, REML and the Laplace approximation."""
