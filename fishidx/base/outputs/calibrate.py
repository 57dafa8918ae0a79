"""The tables of `fishidx calibrate`. `new_over_old`, which ends them, is not repeated here."""

from fishidx.base.outputs.declaration import Output, Risk

TABLES = {
    "factors": Output(
        Risk.PAIR,
        "species group both estimator count_rho count_se count_inverse_rho count_inverse_se "
        "mean_weight_rho mean_weight_se mean_weight_inverse_rho mean_weight_inverse_se biomass_rho "
        "biomass_se biomass_inverse_rho biomass_inverse_se status includes_effort",
        "These are the recommended factors and their inverses, with standard errors.",
        terminal="species group both estimator count_rho count_se biomass_rho biomass_se status",
    ),
    "estimates": Output(
        Risk.PAIR,
        "species quantity estimator model group rho se lower upper phi status",
        "These are the factors of every estimator and model. `quantity` is `count` or "
        "`mean_weight`. A `phi` of 0 or `inf` is an estimate.",
    ),
    "models": Output(
        Risk.PAIR,
        "species quantity model k n loglik aicc delta_aicc best status",
        "The models of each species are compared by AICc.",
    ),
    "lrt": Output(
        Risk.PAIR,
        "species quantity null alternative statistic df p status",
        "Each row is a likelihood ratio test between two models.",
    ),
    "stations": Output(
        Risk.PAIR,
        "species group both old_only new_only neither old_mean_count new_mean_count "
        "old_mean_biomass new_mean_biomass old_mean_weight new_mean_weight tau tau_p r",
        "The stations are counted by which vessel caught the species. The mean counts and "
        "biomasses are per tow, raised by `sampled`, and the mean weights are per fish. `r` is the "
        "negative binomial size of the stations' totals.",
    ),
    "goodness_of_fit": Output(
        Risk.PAIR,
        "species partition statistic df p status",
        "Each row is Pearson's test of the binomial model.",
    ),
    "shares": Output(
        Risk.PAIR,
        "species total share expected expected_beta_binomial group",
        "Each station with a catch has its `total`, the new vessel's `share`, the shares that the "
        "binomial and the beta-binomial model expect, and its finest `group`.",
    ),
    "covariates": Output(
        Risk.PAIR,
        "species term n estimate se z p status",
        "These are the effects of the tows' covariates.",
    ),
    "pooled": Output(
        Risk.PAIR,
        "species pool both rho se lower upper pool_rho pool_sd status",
        "These are the partially pooled factors, beside the factor and the SD of their pool.",
    ),
    "by_length": Output(
        Risk.PAIR,
        "species group length rho se lower upper old_count new_count observed status",
        "Each length has its factor, beside the fish counted and their `observed` ratio.",
        terminal="species group length rho lower upper status",
    ),
    "length_models": Output(
        Risk.PAIR,
        "species group family curve k n phi loglik aicc delta_aicc best status edf station_sd "
        "station_shape_sd",
        "The length curves are compared by AICc. `edf` is that of the mean curve. In log rho, "
        "`station_sd` is the SD of a station's level, and `station_shape_sd` that of the rest of "
        "its curve.",
    ),
    "length_errors": Output(
        Risk.PAIR,
        "species group component length error",
        "The covariance of log rho at two lengths is the sum, over the components, of the product "
        "of their values of `error`.",
    ),
    "length_stations": Output(
        Risk.PAIR,
        "species group station length rho",
        "Each station has its own curve here, if the best model has station effects.",
    ),
    "length_biomass": Output(
        Risk.PAIR,
        "species group rho se lower upper status",
        "These are the biomass factors through the length-weight relationship.",
        terminal="species group rho se lower upper status",
    ),
}
