# Fields, on a synthetic trawl fishery. The stock moves north while the fleet moves south.
data: ../sample_data/synthetic_shelf_trips.csv
standardize:
  year: year
  effort: effort
  vessel: vessel
  family: delta-gamma
  formula: year + factor(month) + s(log(depth)) + temperature + (1 | vessel)
  # The default mesh is finer. This one is quick.
  space: {x: X, y: Y, mesh: {vertices: 200}}
  index:
    errors: robust
    average: response
    grid: ../sample_data/synthetic_shelf_grid.csv
    weight: area
    at: {month: margin, temperature: margin}   # the grid has neither, and that is meant
report:
  title: A spatiotemporal index (synthetic data)
