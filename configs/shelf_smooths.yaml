# Smooths, on a synthetic trawl fishery. The fleet learns the best depth, and the water warms.
data: ../sample_data/synthetic_shelf_trips.csv
standardize:
  year: year
  effort: effort
  vessel: vessel
  family: delta-gamma
  cycles: {month: [0.5, 12.5]}
  formula: >
    year + s(month, bs = "cc", k = 6) + s(log(depth)) + s(temperature) + s(X, Y) + (1 | vessel)
  index:
    errors: robust
    average: response
    grid: ../sample_data/synthetic_shelf_grid.csv
    weight: area
    at: {month: margin, temperature: margin}   # the grid has neither, and that is meant
report:
  title: An index with smooths (synthetic data)
