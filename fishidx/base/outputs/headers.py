"""The header of each column of a result table, in words."""

# Where a column means something else in one table, or has a unit, the report gives its own header.
HEADERS = {
    "aicc": "AICc",
    "both": "Stations where both caught it",
    "chi_square": "Chi-square",
    "curve": "Length curve",
    "cv_calibration": "CV from the factors",
    "cv_model": "CV by the model",
    "cv_robust": "Robust CV",
    "cv_total": "Total CV",
    "cutoff": "Cut-off",
    "common_occurrence_pct": "Common occurrence (%)",
    "delta_aic": "AIC above the best",
    "delta_aicc": "AICc above the best",
    "deviance_change": "Change in deviance",
    "df": "Degrees of freedom",
    "df_residual": "Residual degrees of freedom",
    "dropped_positive": "Dropped, with the target",
    "dropped_zero": "Dropped, without it",
    "edf": "Effective degrees of freedom",
    "estimable": "Share with an estimate",
    "explained_pct": "Share of explained deviance (%)",
    "f": "F",
    "k": "Parameters",
    "kept_positive": "Kept, with the target",
    "kept_zero": "Kept, without it",
    "loglik": "Log-likelihood",
    "lower": "Lower limit",
    "max_df": "Most degrees of freedom allowed",
    "n": "Sample size",
    "n_measured": "Fish measured",
    "n_positive": "Positive trips",
    "neither": "Neither vessel",
    "new_mean_count": "Fish per tow, new vessel",
    "new_only": "New vessel only",
    "nominal": "Nominal rate",
    "old_mean_count": "Fish per tow, old vessel",
    "old_only": "Old vessel only",
    "p": "p-value",
    "p_chi_square": "p-value of chi-square",
    "p_f": "p-value of F",
    "pearson": "Pearson's statistic",
    "phi": "Dispersion (phi)",
    "power": "Tweedie power",
    "prop_positive": "Proportion positive",
    "pseudo_aic": "Pseudo-AIC, not for ranking",
    "pseudo_loglik": "Restricted log pseudo-likelihood",
    "r": "Correlation",
    "range": "Range (km)",
    "range_long": "Long range (km)",
    "range_short": "Short range (km)",
    "bearing": "Bearing of the long range (degrees)",
    "reduction_pct": "Cut in deviance per degree of freedom (%)",
    "rho": "Factor",
    "rows_changed": "Trips changed",
    "scaled": "Scaled index",
    "scaled_pearson": "Scaled Pearson statistic",
    "sd": "Standard deviation",
    "sd_spatial": "SD of the spatial field",
    "sd_spatiotemporal": "SD of the spatiotemporal fields",
    "se": "Standard error",
    "sha256": "SHA-256",
    "size": "Negative binomial size",
    "t": "t",
    "tau": "Kendall's tau",
    "tau_p": "p-value of tau",
    "trips_with_target": "Trips with the target",
    "upper": "Upper limit",
    "z": "z",
}
_STARTS = {"n": "Number of {}", "prop": "Proportion {}", "sd": "SD of {}", "p": "p-value of {}"}
_ENDS = {
    "pct": "{} (%)",
    "km": "{} (km)",
    "rho": "{} factor",
    "se": "{}, standard error",
    "mcse": "{}, Monte Carlo error",
    "lower": "{}, lower limit",
    "upper": "{}, upper limit",
}
_WORDS = {word: word.upper() for word in ("aic", "auc", "bic", "cv", "sd", "se")} | {
    "aicc": "AICc",
    "df": "degrees of freedom",
    "max": "maximum",
    "min": "minimum",
}


def header(column: str) -> str:
    """A column that is not listed is spelled out from the parts of its name."""
    if column in HEADERS:
        return HEADERS[column]
    first, _, rest = column.partition("_")
    most, _, last = column.rpartition("_")
    if most and last in _ENDS:
        return _ENDS[last].format(header(most))
    text = _STARTS[first].format(_spelled(rest)) if rest and first in _STARTS else _spelled(column)
    return text if text.startswith("p-") else text[:1].upper() + text[1:]


def _spelled(name: str) -> str:
    return " ".join(_WORDS.get(word, word) for word in name.split("_"))
