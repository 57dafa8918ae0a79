# The king mackerel index as its paper fits it: by pseudo-likelihood, with vessels as repeated
# measures (synthetic data).
extends: king_mackerel.yaml
standardize:
  formula: fishing_year
  repeated: vessel   # compound symmetry, in both parts
  estimation: pseudo-likelihood
  dispersion: pearson
report:
  title: King mackerel, by pseudo-likelihood (synthetic data)
