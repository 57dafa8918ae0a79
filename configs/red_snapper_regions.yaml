# The eastern and the western red snapper index, each with its own selection of terms.
extends: red_snapper.yaml
standardize: {by: region}
report:
  title: Red snapper, east and west (synthetic data)
