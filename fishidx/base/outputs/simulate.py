"""The tables of `fishidx simulate`."""

from fishidx.base.outputs.declaration import Output, Risk

TABLES = {
    "summary": Output(
        Risk.NONE,
        {
            "scenario estimator replicates status": "Every study has these.",
            "model mean rho r stations phi phi_mean": "A calibration study adds its settings.",
            "quantity year truth": "An index study adds what is estimated, and its true value.",
            "time_step": "With `within_year`, the year and its part as one label.",
            "estimable estimable_mcse": "The share of replicates with an estimate and a standard "
            "error. The other measures are over those replicates.",
            "bias bias_mcse": "The mean estimate minus the truth.",
            "relative_bias relative_bias_mcse": "The bias divided by the truth.",
            "variance variance_mcse cv cv_mcse": "The variance and the CV of the estimates.",
            "variance_bias variance_bias_mcse": "The mean estimated variance minus `variance`.",
            "relative_variance_bias relative_variance_bias_mcse": "That divided by `variance`.",
            "coverage coverage_mcse": "The share of confidence intervals that hold the truth.",
            "canonical_coverage canonical_coverage_mcse": "For `scaled`, the same for its "
            "canonical intervals.",
        },
        "The rows say how well each estimator did in each scenario. Each measure has its Monte "
        "Carlo standard error in a column that ends in `_mcse`.",
        terminal="scenario estimator quantity year estimable relative_bias cv coverage",
    ),
    "planning": Output(
        Risk.NONE,
        "scenario estimator wanted_cv stations cv cv_mcse estimable status",
        "Each row gives the number of `stations` that an estimator needs to reach `wanted_cv`.",
        terminal="scenario estimator wanted_cv stations cv status",
    ),
}
