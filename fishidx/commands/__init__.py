"""Each subcommand: from a spec, through its estimator, to result tables."""
