# A first index, on a synthetic longline fishery. The stock falls while the boats move to better
# grounds, so the nominal catch rate hides the decline.
data: ../sample_data/synthetic_trips.csv
standardize:
  year: year
  catch: catch_kg
  effort: hours
  vessel: vessel
  family: delta-lognormal
  formula: year + area + season + poly(log(depth), 2) + (1 | vessel)
  index: {errors: robust}
  diagnostics:
    map: {longitude: longitude, latitude: latitude, cell: 1}
report:
  title: A longline index (synthetic data)
  catch_unit: kg
  effort_unit: hour
  exports: [stock-synthesis, jabba]
