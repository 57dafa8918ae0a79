# Can the demo's limits be trusted? Draw new catches from its fitted model, on the same trips, and
# run the whole analysis on each draw. For `fishidx simulate`.
extends: demo.yaml
simulate: {model: fitted, replicates: 200}
report:
  title: Coverage of the longline index (synthetic data)
  exports: []
  catch_unit: null # this page shows no catch rates
  effort_unit: null
