"""Sizes past which fishidx refuses at once. docs/automation.md lists them for users."""

SPEC_BYTES = 1_000_000
YAML_DEPTH = 30
YAML_VALUES = 200_000  # after aliases are expanded
EXTENDS_DEPTH = 20
EXPRESSION_DEPTH = 60
FORMULA_TERMS = 500
BASIS_SIZE = 30  # degree of poly(), df of ns()
SMOOTH_SIZE = 500  # k of s(), and the product of those of te()
MESH_VERTICES = 5_000
FIXED_COLUMNS = 5_000
CROSSED_LEVELS = 10_000  # of all random terms but the largest
REPLICATES = 1_000_000
SCENARIOS = 10_000
STATIONS = 100_000
SIMULATED_ROWS = 20_000_000_000  # replicates x stations or trips, over all scenarios
SIMULATED_TRIPS = 5_000_000  # in one draw of an operating model
