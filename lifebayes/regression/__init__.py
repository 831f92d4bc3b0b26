"""Regression for lifetimes: groups, covariates, accelerated life tests and competing risks.

The data are divided into strata. A stratum is a group, a failure mode, or a failure mode within a
group. `coefficient_map` builds one joint family whose parameters are the regression coefficients of
all strata, so that the estimators and intervals for a single sample apply to it.

A fit starts from a `specification.RegressionSpec` and is carried out in `fit`. A simulation study
starts from a `simulated_experiment.SimulatedExperiment`.
"""
