# The method of the SEDAR 38 king mackerel logbook paper, on a synthetic logbook.
data: ../sample_data/synthetic_logbook_trips.csv
catches:
  path: ../sample_data/synthetic_logbook_landings.csv
  key: trip
  species: species
  amount: kg
  carry: [area, gear]
target: king mackerel
prepare:
  - keep_single: [area, gear]   # else the effort cannot be assigned
  - fishing_year: {date: date, starts: 07-01, into: fishing_year}
  - core_vessels: {vessel: vessel, year: fishing_year, share: 0.8}
  - trim: {columns: [lines, hooks, catch], quantile: 0.995}
  - exclude_periods: {date: date, table: ../sample_data/synthetic_closures.csv}
  - derive: {hook_hours: lines * hooks * hours}
  - bin: {column: hours, into: hours_class, edges: [6, 8, 12]}
  - bin: {column: vessel_length, into: length_class, edges: [35, 45], missing_as: unknown}
  - season:
      date: date
      seasons: {winter: [1, 2], spring: [3, 4, 5], summer: [6, 7, 8], autumn: [9, 10, 11, 12]}
  # The paper also offers the positive part `- target_share: {into: target}`. That factor is
  # computed from the catch, and would absorb part of the trend, so it is left out here.
standardize:
  year: fishing_year
  effort: hook_hours
  vessel: vessel
  factors: [crew, lines, hooks]
  family: delta-lognormal
  formula: fishing_year + (1 | vessel)   # the paper has compound symmetry: see king_mackerel_glimmix.yaml
  selection:
    method: sequential   # keep what explains 5% of the deviance that all together explain
    candidates: [hours_class, crew, gear, lines, hooks, length_class, area, season]
    interactions: year
  index: {margins: observed, variance: goodman, z: 2}
report:
  title: King mackerel (synthetic data)
  catch_unit: kg
  effort_unit: hook-hour
