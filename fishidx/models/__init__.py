"""Formulas, designs, GLM and mixed fits, marginal means. Nothing here is about fish."""
