"""Ways to a year's mean other than the least-squares one: grids, strata, converted catches."""
