"""From fixed terms to a design matrix that is never formed in full."""
