"""Linear algebra on the Hessian of the latent coefficients. It knows nothing of models."""
