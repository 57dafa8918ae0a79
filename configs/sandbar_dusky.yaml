# The method of Walter and Brown's sandbar and dusky shark paper, on synthetic angler interviews.
data: ../sample_data/synthetic_shark_trips.csv
target: [sandbar, dusky]   # with no `catches`, these are columns of the trips
prepare:
  - keep: method == 'chum'
  - derive: {line_hours: lines * hours}
standardize:
  year: year
  effort: line_hours   # the offset of the positive part
  factors: [month]
  family: delta-poisson
  formula: year
  dispersion: pearson   # the extra dispersion that SAS's GLIMMIX macro gives both parts
  selection:
    method: forward
    candidates: [month, state, boat, temperature]
    interactions: all
  index: {variance: tested, interval: normal}   # correlated if the parts are, else Goodman
report:
  title: Sandbar and dusky sharks (synthetic data)
  catch_unit: sharks
  effort_unit: line-hour
