# yaml-language-server: $schema=study.schema.json
#
# A Monte Carlo study. `lifebayes list` shows every name that these keys take.

title: Estimators of the Weibull

# A name, a nest such as transmuted(lomax), or a YAML file that holds your own CDF.
distribution: weibull
# The true values. Lists make a grid; a list of mappings gives scenarios one by one.
parameters: {shape: [0.8, 2], scale: 1}
# known: [scale]             # parameters that are not estimated
# fit: lognormal             # fit another family than the true one

sampling: complete           # or type2(0.8), type1(2), random(0.2), lower_records, ...
sample_sizes: [20, 50]
replicates: 1000
seed: 1

methods: [mle, mps, exact]   # exact, lindley, tk and mcmc are Bayes methods
priors: {shape: "gamma(2, 1)", scale: "gamma(2, 1)"}
losses: [self, linex(-0.1)]
targets: [shape, scale]      # or reliability(1), hazard(1), quantile(0.1), mean
intervals: [wald]            # adds coverage and width; also credible, bootstrap, ...

# until: {measure: mse, relative_mcse: 0.02}   # stop early, with replicates as the limit
# keep_replicates: true      # write every estimate to replicates.csv
# plots: true                # draw bias, MSE and coverage against n

# Each table is written as .csv, .md and .tex. Without this key there is a default layout.
tables:
  - name: estimates
    rows: [shape, n, estimator]
    columns: [target]
    measures: [bias]
    brackets: mse
    digits: 4
  - {name: coverage, rows: [shape, n], columns: [target], measures: [coverage], brackets: mcse}
  - {name: ranks, rows: [shape, n, target], ranks: true}
