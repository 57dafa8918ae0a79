# What does it cost to ignore the vessels? Here better ones replace the old as the stock falls, and
# the analysis has no vessel term. For `fishidx simulate`. Compare with
#   --set "standardize.formula=year + area + vessel"
simulate:
  model: operating
  replicates: 200
  operating: {trend: -0.05, effort_shift: 1.5, vessel_sd: 0.2, turnover: 0.1, vessel_trend: 0.05}
standardize:
  year: year
  catch: catch
  effort: effort
  formula: year + area
  index: {errors: robust}
report: {title: An index that ignores vessel turnover (simulated)}
