"""Each subcommand: it resolves a spec against the data, and calls the estimators."""
