# How many paired tows would give each species' factor a CV of 10%? The scenarios are the estimates
# of calibration.yaml, so run `fishidx calibrate` on that first. For `fishidx simulate`.
simulate:
  model: beta-negative-multinomial
  results: out/calibration
  estimators: [ratio, beta-binomial]
  replicates: 300
  wanted_cv: 0.1
report: {title: Planning a calibration (simulated)}
