"""`fishidx calibrate`: the spec's tows, groups and curves, as an experiment."""
