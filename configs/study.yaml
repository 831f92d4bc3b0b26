# yaml-language-server: $schema=study.schema.json
#
# A Monte Carlo study. `lifebayes list` shows every name that these keys take.

title: Estimators of the Weibull

# A name, a generated family such as transmuted(lomax), or a YAML file that holds your own CDF.
distribution: weibull
# The true values. Lists make a grid; a list of mappings gives scenarios one by one.
parameters: {shape: [0.8, 2], scale: 1}
# known: [scale]             # parameters that are not estimated
# fit: lognormal             # fit a family other than the true one

# Or type2(0.8), type1(2), hybrid2(15, 1), doubly(2, 3), random(0.2), inspections(0.5, 1, 2),
# ranked_set(5), lower_records, progressive(failures=0.6, removals=binomial(0.3)), ...
# adaptive, progressive_hybrid and first_failure wrap a scheme. A list compares several.
sampling: complete
sample_sizes: [20, 50]
# designs: [{n: 30, sampling: type2(20)}, {n: 25, scheme: [10, 0*14]}]   # further pairs
replicates: 1000
seed: 1

# Classical: mle, mps, ade, rtade, ltade, cvm, lse, wlse, pce, rrx, rry, msade, msalde, kse, mom,
# lmom, pwm. Bayes: exact, lindley, lindley_diagonal, tk, mcmc, importance, e_bayes.
methods: [mle, mps, exact]
# Or jeffreys, "gamma(mean=2, variance=0.5)", or with a hyperprior: "gamma(2, uniform(0, 5))".
priors: {shape: "gamma(2, 1)", scale: "gamma(2, 1)"}
# Or absolute, k_loss, squared_log, al_bayyati(1), composite_linex(1), "balanced(self, 0.3)", ...
# or a formula in the target t and the decision d: "(d - t)^2/sqrt(t)".
losses: [self, linex(-0.1)]
# Or reliability(1), hazard(1), quantile(0.1), mean, variance, cv, entropy, mean_residual_life(1);
# a formula: "scale*gamma(1 + 1/shape)"; or "future(1, 5)", next_failure(1), next_record(1).
targets: [shape, scale]
# These add coverage and width. Also profile, bootstrap, bootstrap_t, bca, hpd, ...
intervals: [wald, credible]
# measures: [d_abs, d_max, duration, failures, a_optimality]   # of the fit, and of the test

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
  - {name: coverage, rows: [shape, n, estimator], columns: [target], measures: [coverage], brackets: mcse}
  - {name: ranks, rows: [shape, n, target], ranks: true}
