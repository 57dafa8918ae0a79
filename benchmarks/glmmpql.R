# The delta-lognormal fit with random vessels that speed.py times. It prints each year's presence.
trips <- read.csv(commandArgs(TRUE)[1], stringsAsFactors = TRUE)
trips$year <- factor(trips$year)
terms <- ~ year + area + gear + crew + lines + hours + season
presence <- MASS::glmmPQL(update(terms, I(catch_kg > 0) ~ .), ~ 1 | vessel, binomial, trips, verbose = FALSE)
positive <- nlme::lme(update(terms, log(catch_kg / hook_hours) ~ .), subset(trips, catch_kg > 0), ~ 1 | vessel)
means <- sapply(levels(trips$year), function(level) {
  trips$year[] <- level
  mean(model.matrix(terms, trips) %*% nlme::fixef(presence))
})
write.csv(data.frame(year = names(means), presence = plogis(means)), stdout(), row.names = FALSE)
