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
ALTERNATIVES = 50  # in one cross-validation
FOLDS = 100
SCENARIOS = 10_000
STATIONS = 100_000
SIMULATED_ROWS = 20_000_000_000  # replicates x stations or trips, over all scenarios
SIMULATED_TRIPS = 5_000_000  # in one draw of an operating model
GROUPS = 10_000  # of one batch
UNPACKED_BYTES = 2_000_000_000  # of a compressed file, a workbook, or what is read from a zip file
LINE_BYTES = 4_000_000  # of a text table's header and first rows
SHEET_CELLS = 10_000_000  # from A1 to a sheet's last row and column, where under 1% are filled
INIT_COLUMNS = 5_000  # of a table whose every column `init` looks at
R_ROWS = 100_000_000  # R stores 1:n in a few bytes
