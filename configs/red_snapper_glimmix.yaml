# The red snapper index as its paper fits it, with SAS's GLIMMIX macro (synthetic data).
extends: red_snapper.yaml
standardize:
  estimation: pseudo-likelihood
  dispersion: pearson   # the macro estimates an extra-dispersion scale
report:
  title: Red snapper, by pseudo-likelihood (synthetic data)
