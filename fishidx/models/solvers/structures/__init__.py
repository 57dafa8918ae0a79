"""The linear algebra of latent terms: F = P + s Z'WZ s, with a solver for each structure."""
