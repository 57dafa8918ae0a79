# The paper's alternative: one negative binomial model of the counts, with effort as an offset.
extends: blacktip.yaml
standardize:
  family: negative-binomial
  compare_families: [poisson, delta-truncated-negative-binomial]
report:
  title: Blacktip shark, negative binomial (synthetic data)
