"""Several samples: groups, covariates, accelerated tests and failure modes."""
