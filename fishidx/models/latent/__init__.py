"""Terms whose coefficients are integrated out."""
