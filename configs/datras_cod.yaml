# Cod per hour from a synthetic ICES DATRAS exchange file. `sheet` picks a kind of record.
# The columns in lower case are the tidy ones that fishidx makes from the file's own.
data:
  path: ../sample_data/synthetic_exchange.csv
  sheet: HH                 # a row per haul
catches:
  path: ../sample_data/synthetic_exchange.csv
  sheet: HL                 # a row per haul, species and length
  key: haul_id
  species: species_id
  amount: raised_number     # the fish in the haul, raised from the sample
target: 126436              # cod
prepare:
  - keep: haul_valid
standardize:
  year: Year
  effort: haul_hours
  family: tweedie
  formula: Year + log(Depth)
  index: {errors: robust}
report:
  title: Cod in a bottom trawl survey (synthetic data)
  catch_unit: fish
  effort_unit: hour
