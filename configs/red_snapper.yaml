# The method of Cass-Calay (2004, SEDAR7-AW-4), on synthetic angler interviews: the Gulf-wide index.
data: ../sample_data/synthetic_angler_trips.csv
catches:
  path: ../sample_data/synthetic_angler_catch.csv
  key: trip
  species: species
  amount: a + b1 + b2   # seen by the interviewer, dead but not seen, and released alive
target: red snapper
prepare:
  - keep: mode in ['CB', 'PB'] and waters == 'ocean'   # shore and bay trips seldom catch any
  - derive: {year: year(date), angler_hours: anglers * hours}
  - recode: {column: state, into: region, groups: {east: [FL, AL, MS], west: [LA]}}
  - season:
      date: date
      seasons: {winter: [11, 12, 1, 2], spring: [3, 4, 5], summer: [6, 7, 8], autumn: [9, 10]}
  - mark_periods:   # released fish count, so closed seasons stay in, as a factor
      date: date
      into: rec_season
      periods:
        - [1997-11-01, 1997-12-31]
        - [1998-11-01, 1998-12-31]
        - [1999-11-01, 1999-12-31]
        - [2000-11-01, 2000-12-31]
        - [2001-11-01, 2001-12-31]
        - [2002-11-01, 2002-12-31]
        - [2003-11-01, 2003-12-31]
# Keep the trips with red snapper or an associate of it. East and west have lists of their own.
select_species: {method: association, threshold: 3, min_trips: 50, by: region}
standardize:
  year: year
  effort: angler_hours
  family: delta-lognormal
  formula: year
  selection:
    method: forward   # p <= 0.05, and at least 1% less deviance per degree of freedom
    candidates: [state, mode, season, rec_season]
    interactions: all   # those with the year become random effects
    empty_cells: test   # as in the paper, whose year:state has an empty cell
  index: {z: 2}
report:
  title: Red snapper, Gulf-wide (synthetic data)
  catch_unit: fish
  effort_unit: angler-hour
