# The simulation design of Miller et al. (2010, Table 1): 216 cells under each of two data models.
# For `fishidx simulate`.
simulate:
  model: [negative-multinomial, independent-negative-binomial]
  replicates: 1000
  grid:
    mean: [0.005, 0.05, 0.25, 0.5, 2.5, 5]   # the old vessel's mean catch
    r: [0.1, 0.5, 1, 5, 10, 100]
    stations: [50, 75, 100, 150, 200, 250]
    rho: 1.5
report: {title: How the calibration estimators behave (simulated)}
