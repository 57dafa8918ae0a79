# The analysis of Miller et al. (2010), on synthetic paired tows with the design of 2008.
# For `fishidx calibrate`. survey_series.yaml then uses the factors.
data: ../sample_data/synthetic_paired_tows.csv
calibrate:
  station: station
  species: species
  vessel: {column: vessel, old: OLD, new: NEW}
  count: number
  weight: kg
  groups: [station_type, season]   # nine models of counts, and three of mean weight
  covariates: [distance, net_opening]
  pools:   # witch and halibut are too rare for factors of their own
    flatfish: [plaice, dab, witch, halibut]
report: {title: Vessel calibration (synthetic data)}
