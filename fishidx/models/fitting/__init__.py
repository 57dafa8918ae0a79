"""From a model to its estimates, and to the Hessian that gives their errors."""
