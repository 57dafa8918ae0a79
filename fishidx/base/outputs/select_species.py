"""The tables of `fishidx select-species`."""

from fishidx.base.outputs.declaration import Output, Risk

TABLES = {
    "species": Output(
        Risk.NONE,
        "species trips trips_with_target statistic common_occurrence_pct coefficient se "
        "catch_share selected status",
        "Each species has `statistic` and `common_occurrence_pct` by association, `coefficient` "
        "and `se` by regression, or `catch_share` with clusters or components. `selected` says "
        "whether it is an associate of the target, or is in the regression.",
    ),
    "trips_by_year": Output(
        Risk.NONE,
        "year n n_positive n_kept n_kept_positive prop_kept",
        "The trips of each year are counted before and after the selection.",
        terminal="year n n_positive n_kept n_kept_positive prop_kept",
    ),
    "trips": Output(
        Risk.RECORDS,
        "probability",
        "These are the trips that were kept. Stephens-MacCall adds `probability`, and clusters "
        "and components add their new columns.",
        user_columns=True,
    ),
    "classification": Output(
        Risk.TOTALS,
        "n kept_positive kept_zero dropped_positive dropped_zero cutoff auc intercept "
        "n_without_make_up n_vessels",
        "The kept and dropped trips are counted by whether they caught the target. The regression "
        "adds `cutoff`, `auc` and `intercept`. Clusters and components add `n_vessels`, and "
        "`n_without_make_up`, the number of trips with no catch composition.",
    ),
    "cutoffs": Output(
        Risk.NONE,
        "cutoff n_kept kept_zero dropped_positive misclassified chosen",
        "Each row counts the trips that a cut-off probability would keep and misclassify.",
    ),
    "clusters": Output(
        Risk.CELLS,
        "cluster n n_positive prop_positive target_share n_vessels kept",
        "Each row is a targeting cluster. `target_share` is the target's mean share of a trip's "
        "whole catch.",
        terminal="cluster n prop_positive target_share kept",
    ),
    "cluster_species": Output(
        Risk.CELLS, "cluster species share", "`share` is the mean over the cluster's trips."
    ),
    "loadings": Output(
        Risk.NONE, "component species loading", "These define the principal components."
    ),
    "clusters_by_year": Output(
        Risk.CELLS, "year cluster n share n_vessels", "`share` is that of the year's trips."
    ),
    "components_by_year": Output(
        Risk.CELLS, "year component n mean sd n_vessels", "The scores are summarised by year."
    ),
    "explained": Output(
        Risk.NONE,
        "number explained_pct chosen",
        "Each row gives the percentage of the variance that a `number` of clusters or components "
        "explains.",
        terminal="number explained_pct chosen",
    ),
}
