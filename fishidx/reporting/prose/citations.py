"""The works that a report may cite, and which of them a text does."""

import re

# The authors and the year as a sentence has them, with the reference.
_WORKS = {
    ("Bentley et al.", 2012): (
        "Bentley, N., Kendrick, T. H., Starr, P. J. and Breen, P. A. 2012. Influence plots and "
        "metrics: tools for better understanding fisheries catch-per-unit-effort standardizations. "
        "ICES Journal of Marine Science 69: 84–88."
    ),
    ("Cochran", 1977): "Cochran, W. G. 1977. Sampling Techniques. Third edition. Wiley, New York.",
    ("Dunn and Smyth", 1996): (
        "Dunn, P. K. and Smyth, G. K. 1996. Randomized quantile residuals. Journal of "
        "Computational and Graphical Statistics 5: 236–244."
    ),
    ("Firth", 1993): (
        "Firth, D. 1993. Bias reduction of maximum likelihood estimates. Biometrika 80: 27–38."
    ),
    ("Francis", 1999): (
        "Francis, R. I. C. C. 1999. The impact of correlations in standardised CPUE indices. New "
        "Zealand Fisheries Assessment Research Document 99/42."
    ),
    ("Goodman", 1960): (
        "Goodman, L. A. 1960. On the exact variance of products. Journal of the American "
        "Statistical Association 55: 708–713."
    ),
    ("He, Bigelow and Boggs", 1997): (
        "He, X., Bigelow, K. A. and Boggs, C. H. 1997. Cluster analysis of longline sets and "
        "fishing strategies within the Hawaii-based fishery. Fisheries Research 31: 147–158."
    ),
    ("Lindgren et al.", 2011): (
        "Lindgren, F., Rue, H. and Lindström, J. 2011. An explicit link between Gaussian fields "
        "and Gaussian Markov random fields: the stochastic partial differential equation approach. "
        "Journal of the Royal Statistical Society B 73: 423–498."
    ),
    ("Lo et al.", 1992): (
        "Lo, N. C., Jacobson, L. D. and Squire, J. L. 1992. Indices of relative abundance from "
        "fish spotter data based on delta-lognormal models. Canadian Journal of Fisheries and "
        "Aquatic Sciences 49: 2515–2526."
    ),
    ("Miller", 2013): (
        "Miller, T. J. 2013. A comparison of hierarchical models for relative catch efficiency "
        "based on paired-gear data for US Northwest Atlantic fish stocks. Canadian Journal of "
        "Fisheries and Aquatic Sciences 70: 1306–1316."
    ),
    ("Miller et al.", 2010): (
        "Miller, T. J., Das, C., Politis, P. J., Miller, A. S., Lucey, S. M., Legault, C. M., "
        "Brown, R. W. and Rago, P. J. (editors) 2010. Estimation of Albatross IV to Henry B. "
        "Bigelow calibration factors. Northeast Fisheries Science Center Reference Document 10-05."
    ),
    ("Mohn", 1999): (
        "Mohn, R. 1999. The retrospective problem in sequential population analysis: an "
        "investigation using cod fishery and simulated data. ICES Journal of Marine Science 56: "
        "473–488."
    ),
    ("Stephens and MacCall", 2004): (
        "Stephens, A. and MacCall, A. 2004. A multispecies approach to subsetting logbook data for "
        "purposes of estimating CPUE. Fisheries Research 70: 299–310."
    ),
    ("Thorson", 2018): (
        "Thorson, J. T. 2018. Three problems with the conventional delta-model for biomass "
        "sampling data, and a computationally efficient alternative. Canadian Journal of Fisheries "
        "and Aquatic Sciences 75: 1369–1382."
    ),
    ("Thorson and Kristensen", 2016): (
        "Thorson, J. T. and Kristensen, K. 2016. Implementing a generic method for bias correction "
        "in statistical models using random effects, with spatial and population dynamics "
        "examples. Fisheries Research 175: 66–74."
    ),
    ("Winker, Kerwath and Attwood", 2013): (
        "Winker, H., Kerwath, S. E. and Attwood, C. G. 2013. Comparison of two approaches to "
        "standardize catch-per-unit-effort for targeting behaviour in a multispecies hand-line "
        "fishery. Fisheries Research 139: 118–131."
    ),
    ("Wolfinger and O'Connell", 1993): (
        "Wolfinger, R. and O'Connell, M. 1993. Generalized linear mixed models: a "
        "pseudo-likelihood approach. Journal of Statistical Computation and Simulation 48: 233–243."
    ),
    ("Wood", 2017): (
        "Wood, S. N. 2017. Generalized Additive Models: An Introduction with R. Second edition. "
        "Chapman and Hall/CRC, Boca Raton."
    ),
}


def cited_in(text: str) -> list[str]:
    """The references for `Lo et al. (1992)`, `(Wood 2017)`, `Goodman's (1960)` and the like."""
    return [
        reference
        for (authors, year), reference in _WORKS.items()
        if re.search(rf"{re.escape(authors)}('s)? \(?{year}[);]", text)
    ]
