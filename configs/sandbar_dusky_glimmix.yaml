# The sandbar and dusky shark indices as their paper fits them, with SAS's GLIMMIX macro (synthetic
# data). With no random term the index is the same, and the tables are those that SAS prints.
extends: sandbar_dusky.yaml
standardize:
  estimation: pseudo-likelihood
report:
  title: Sandbar and dusky sharks, by pseudo-likelihood (synthetic data)
