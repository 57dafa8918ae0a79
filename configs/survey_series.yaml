# One survey series across a change of vessel in 2009, on synthetic tows.
# It reads the results of calibration.yaml: fishidx run calibration.yaml survey_series.yaml
data: ../sample_data/synthetic_survey_tows.csv
target: hake
prepare:
  - convert:
      factors: out/calibration
      vessel: {column: vessel, old: OLD, new: NEW}   # into the old vessel's units
      count: catch
      season: season
  - join: {table: ../sample_data/synthetic_survey_strata.csv, key: stratum, columns: area}
standardize:
  year: year
  family: stratified-mean
  strata: {column: stratum, area: area}
  index: {errors: robust}
report:
  title: Hake across the change of vessel (synthetic data)
  catch_unit: fish
  effort_unit: tow
  exports: [wham]
