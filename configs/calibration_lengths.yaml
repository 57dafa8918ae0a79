# A factor for each length, from synthetic paired tows of which only a part was measured.
data: ../sample_data/synthetic_paired_lengths.csv
calibrate:
  station: station
  count: {old: old, new: new}
  sampled: {old: old_sampled, new: new_sampled}
  length:
    column: length
    family: [beta-binomial, glmm]   # the second gives each station a random level
    replicates: 200
    weight: {a: 0.00001, b: 3}   # kg = a cm^b, for the biomass factor
report: {title: Factors by length (synthetic data), length_unit: cm}
