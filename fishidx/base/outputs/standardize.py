"""The tables of `fishidx standardize`."""

from fishidx.base.outputs.declaration import Output, Risk

_INDEX_COLUMNS = {
    "year n n_positive prop_positive": "The year, and the trips that were used.",
    "time_step": "With `within_year`, the year and its part as one label, such as `2003-Q1`.",
    "nominal nominal_scaled": "The mean of catch / effort, with any weights; and that divided by "
    "its mean in the base years.",
    "presence presence_se positive positive_se": "The two parts of a delta model.",
    "index se cv se_log": "The catch per unit of effort, its standard error, its CV, and the "
    "standard error of its log.",
    "index_uncorrected": "With fields, the index before the bias correction.",
    "lower upper": "The confidence interval of the index.",
    "scaled scaled_lower scaled_upper": "The index and its interval, divided by the index's mean "
    "in the base years.",
    "canonical_cv scaled_cv canonical_lower canonical_upper": "The uncertainty of the index, and "
    "that of `scaled` with its interval, [without what all years share]"
    "(methods.md#canonical-errors).",
    "cv_calibration cv_total se_log_total lower_total upper_total": "After `convert`, the CV that "
    "comes from the calibration factors, and the total uncertainty.",
    "status": "See [statuses](#statuses).",
    "thin": "Whether the year has at most 10 positive trips or, in a delta model, no zeros.",
    "cv_model cv_robust": "The CV under each setting of [`errors`](errors.md#robust-errors). One "
    "of them is `cv`.",
}

INDEX = {
    "index": Output(
        Risk.NONE,
        _INDEX_COLUMNS,
        "This is the index, with a row for each year.",
        terminal="year n n_positive nominal index cv cv_model cv_robust cv_total lower upper "
        "scaled status",
    ),
    "covariance": Output(
        Risk.NONE,
        "year other_year log_index log_scaled",
        "Each pair of years has the covariance of its log index, and of its log scaled index.",
    ),
    "strata": Output(
        Risk.LEVELS,
        "year stratum area weight n mean variance",
        "These are the strata behind a stratified mean.",
    ),
    "regions": Output(
        Risk.LEVELS,
        "region year index index_uncorrected se cv se_log lower upper scaled scaled_lower "
        "scaled_upper status",
        "Each region has its own index, with the estimates and standard errors of `index`.",
    ),
    "extrapolation": Output(
        Risk.NONE,
        "term year n_cells weight_share index_share",
        "The cells of the grid that lie beyond the data are counted, with their shares.",
    ),
}

MODEL = {
    "coefficients": Output(
        Risk.LEVELS,
        "part term level estimate se df t p lower upper status",
        "These are the fixed effects, with 95% confidence intervals.",
    ),
    "type3": Output(
        Risk.NONE,
        "part term df df_residual chi_square f p_chi_square p_f p status",
        "Each term has a Type III test. `p` is from the F test where a dispersion is estimated, "
        "and under a pseudo-likelihood.",
    ),
    "fit": Output(
        Risk.NONE,
        "part family formula method n rank df_residual deviance pearson dispersion size power "
        "sigma q k loglik aic iterations converged status scaled_deviance scaled_pearson "
        "pseudo_loglik pseudo_aic",
        "Each part has a row, with its `formula` as it was fitted and its `k` parameters. `sigma` "
        "and `q` are the scale and the shape of the generalised gamma family. The last four are "
        "[as SAS prints them](sas.md#the-tables). A pseudo-likelihood has no `loglik` or `aic`.",
    ),
    "correlation": Output(
        Risk.NONE,
        "n r t df p lower upper p_fisher variance status",
        "This is the correlation of the two parts over `n` years. `variance: tested` goes by `p`. "
        "The 95% confidence interval and `p_fisher` are by Fisher's z. `variance` is the rule that "
        "was used.",
    ),
    "variance_components": Output(
        Risk.NONE,
        "part term sd variance n_levels correlation status variance_se z p",
        "Each random effect has a row, and a lognormal part also has the row `residual`. A random "
        "slope has its `correlation` with the first effect of its term, usually the intercept. "
        "The last three are [Wald's test of the variance](sas.md#the-tables).",
    ),
    "ls_means": Output(
        Risk.LEVELS,
        "part term level estimate se df t p lower upper mean mean_lower mean_upper status",
        "Each factor has its [least-squares means](sas.md#the-tables), with 95% confidence "
        "intervals, on the link scale and then as a probability or a rate.",
    ),
    "random_effects": Output(
        Risk.RECORDS,
        "part term level n estimate se",
        "Each level has its conditional mode (BLUP), with a conditional standard error.",
    ),
    "smooths": Output(
        Risk.LEVELS,
        "part term level edf max_df df chi_square p status",
        "Each smooth has a row. `df`, `chi_square` and `p` belong to its test.",
    ),
    "smooth_curves": Output(
        Risk.LEVELS | Risk.CELLS,
        "part term level x_name y_name x y effect se lower upper n n_near n_vessels",
        "Each smooth has its `effect`, on the link scale, at the covariates' values `x` and `y`.",
    ),
}

CHOICE = {
    "selection": Output(
        Risk.MESSAGES,
        "part step term df df_residual deviance deviance_per_df deviance_change reduction_pct "
        "explained_pct loglik aic bic statistic f p chosen reason base_model base_df_residual "
        "base_deviance base_loglik",
        "Each row is a term that a step tried. `chosen` says whether it is in the model after the "
        "step. The columns that start with `base_` describe the model that the step starts from.",
    ),
    "families": Output(
        Risk.NONE,
        "family n k loglik aic delta_aic best status",
        "The families are compared by AIC.",
        terminal="family k loglik aic delta_aic status",
    ),
    "family_indices": Output(
        Risk.NONE, "family year index cv scaled status", "This is the index under each family."
    ),
    "cross_validation": Output(
        Risk.NONE,
        "alternative family fields n n_new_level log_density difference difference_se rank status",
        "`log_density` is the sum over the held-out catches, and `difference` is from the best.",
        terminal="alternative log_density difference difference_se rank status",
    ),
    "alternative_indices": Output(
        Risk.NONE, "alternative year index cv scaled status", "This is each alternative's index."
    ),
    "reselection": Output(
        Risk.NONE,
        "part term chosen share",
        "`chosen` says whether the fit itself chose a term, and `share` is the share of bootstrap "
        "replicates that did. `part` is `trips` for the species that select the trips.",
        terminal="part term chosen share",
    ),
}

DATA = {
    "missing": Output(Risk.NONE, "column year n", "The missing values are counted."),
    "sample_sizes": Output(
        Risk.LEVELS,
        "term level year n n_positive",
        "The trips are counted by level and year. Covariates are cut into deciles, and factors "
        "with more than 60 levels are left out.",
    ),
    "catch_by_year": Output(
        Risk.TOTALS,
        "year n n_positive n_vessels effort catch nominal_positive",
        "`effort` and `catch` are totals. `nominal_positive` is the positive trips' mean rate.",
    ),
    "catch_histogram": Output(
        Risk.NONE,
        "quantity lower upper n",
        "The positive trips are counted by a `quantity`, which is `catch` or `log_rate`. A class "
        "does not include `upper`, which is `inf` for the largest catches.",
    ),
    "catch_by_level": Output(
        Risk.LEVELS,
        "term level value n prop_positive nominal",
        "Each level has its nominal rate. `value` is the mean of a covariate in its class.",
    ),
    "length_frequency": Output(
        Risk.NONE, "year lower upper n", "`n` is the number of fish in each length class."
    ),
    "length_summary": Output(
        Risk.NONE,
        "year n_trips n_fish n_measured min max mean sd",
        "The lengths of the fish are summarised by year.",
    ),
    "map": Output(
        Risk.CELLS,
        "year longitude latitude n n_vessels effort catch",
        "Each cell has its totals. Its position is that of its south-west corner.",
    ),
    "vessels": Output(
        Risk.LEVELS | Risk.CELLS,
        "term level n_vessels",
        "The vessels behind each level are counted, over all years.",
    ),
    "fingerprints": Output(
        Risk.NONE, "year column fingerprint", "The yearly comparison finds changed rows by these."
    ),
}

DIAGNOSTICS = {
    "simulation_checks": Output(
        Risk.NONE,
        "statistic year n observed expected lower upper percentile",
        "A `statistic`, `zeros` or `upper_tail`, is compared with draws from the fit. `expected` "
        "is their mean, 95% of them lie between `lower` and `upper`, and `percentile` is the place "
        "of the observed value among them.",
    ),
    "residuals": Output(
        Risk.RECORDS,
        "part row year observed fitted residual",
        "`row` is that of the data, counted from 1. A lognormal part is on the log scale.",
    ),
    "residuals_by_level": Output(
        Risk.LEVELS,
        "part term level n mean q05 q25 median q75 q95",
        "The residuals of each level are summarised by their mean and quantiles.",
    ),
    "residual_quantiles": Output(
        Risk.NONE, "part expected observed", "These are the points of a normal Q-Q plot."
    ),
    "residual_histogram": Output(
        Risk.NONE, "part lower upper n", "The residuals are counted in classes."
    ),
    "steps": Output(
        Risk.NONE, "step term year scaled status", "This is the index as each term is added."
    ),
    "influence": Output(
        Risk.NONE, "part term year influence", "This is each term's influence on each year."
    ),
    "effects": Output(
        Risk.LEVELS, "part term level effect se", "`effect` is centred, and on the link scale."
    ),
    "effect_distribution": Output(
        Risk.LEVELS, "part term level year n", "The trips behind `effects` are counted by year."
    ),
    "retrospective": Output(
        Risk.NONE, "peel year scaled status", "This is the index without its last `peel` years."
    ),
    "mohn": Output(
        Risk.NONE,
        "peel year relative_difference mohn_rho",
        "`mohn_rho` is the mean of the peels' relative differences.",
    ),
}

ASSUMPTIONS = {
    "assumptions": Output(
        Risk.MESSAGES,
        "check term size_pct warned message remedy",
        "Each [check of an assumption](assumptions.md) that applies to the model has a row. "
        "`size_pct` is how far the scaled index, or its confidence interval, would move.",
    ),
    "assumption_series": Output(
        Risk.NONE,
        "check quantity year assumed found",
        "A check's `quantity` is given as the model has it, and as the check finds it. It is "
        "`scaled`, `cv`, `residual_sd` or `share_at_limit`.",
    ),
    "implied_trends": Output(
        Risk.LEVELS,
        "term level year n scaled implied lower upper",
        "Each level of each factor has its residual-implied trend, with a confidence interval, "
        "beside the scaled index.",
    ),
    "influential_trips": Output(
        Risk.RECORDS,
        "year row index index_without refitted",
        "Each year has the trip that moves it most, and its index without that trip. The value is "
        "approximate unless it was `refitted`. `row` is that of the data, counted from 1.",
    ),
    "split_half": Output(
        Risk.NONE,
        "split year log_ratio se_model se_robust z",
        "Each split has the log of one half's index over the other's, about its mean over the "
        "years. `z` is that over the standard error of the kind that the index has.",
    ),
}

SPACE = {
    "fields": Output(
        Risk.NONE,
        "part range sd_spatial sd_spatiotemporal rho range_long range_short bearing status",
        "These are the parameters of the random fields. Anisotropy adds `range_long`, "
        "`range_short`, and the `bearing` of the long range from the y axis.",
    ),
    "distribution": Output(
        Risk.NONE,
        "year x y longitude latitude effective_area",
        "Each year has its centre of gravity, and the effective area that the stock occupies.",
    ),
    "density": Output(
        Risk.CELLS,
        "year x y longitude latitude density cv",
        "Each cell has its density, before the bias correction.",
    ),
    "grid": Output(
        Risk.LEVELS | Risk.CELLS,
        "x y longitude latitude weight region n_near n_vessels",
        "These are the cells of the index, with the columns that the model uses.",
        user_columns=True,
    ),
    "mesh_vertices": Output(
        Risk.CELLS,
        "x y longitude latitude presence_field positive_field catch_field n_near n_vessels",
        "Each vertex has the value of each part's spatial field.",
    ),
    "mesh_triangles": Output(Risk.NONE, "a b c", "Each triangle has its three vertices."),
    "without_fields": Output(
        Risk.NONE, "year index scaled status", "This is the index of the model without its fields."
    ),
    "mesh_check": Output(
        Risk.NONE,
        "mesh vertices year index scaled change_pct status",
        "This is the index on each `mesh`, which is `used`, `coarser` or `finer`.",
    ),
    "residual_map": Output(
        Risk.CELLS,
        "part x y side n mean n_vessels",
        "Each square has its position, the length of its `side`, and its mean residual.",
    ),
}

TABLES = INDEX | MODEL | CHOICE | DATA | DIAGNOSTICS | ASSUMPTIONS | SPACE
