# The method of Hoffmayer, Hendon and Pollack (2012, SEDAR29-WP-14), on a synthetic longline survey:
# an index of all blacktip sharks, and one of the juveniles.
data: ../sample_data/synthetic_shark_sets.csv
catches:
  path: ../sample_data/synthetic_shark_lengths.csv   # a row for each shark
  key: set
  species: species
  length:
    column: fork_length
    sex: sex
    width: 100
    classes: {young of the year: 380, juvenile: 660, adult: {M: 1035, F: 1174}}   # least lengths
target: [blacktip, blacktip/juvenile]
prepare:
  - derive: {year: year(date), month: month(date), effort: hooks * soak_hours / 100}
  - join:
      table: ../sample_data/synthetic_rainfall.csv
      key: [year, month]
      columns: {inches: rain}
  - join:
      table: ../sample_data/synthetic_rainfall.csv
      key: [year, month]
      columns: {inches: rain_last_month}
      lag: {months: 1}
standardize:
  year: year
  effort: effort
  factors: [month]
  family: delta-lognormal
  formula: year
  selection:
    method: backward   # drop the largest Type III p above 0.10
    candidates: [month, location, depth, temperature, salinity, oxygen, rain, rain_last_month]
  index: {variance: correlated, z: 2}
report:
  title: Blacktip shark (synthetic data)
  catch_unit: sharks
  effort_unit: 100 hook-hours
  length_unit: mm
