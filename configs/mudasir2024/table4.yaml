# The Bayes simulation that Table 4 describes: Table 1's design with alpha known.
# The paper gives no values for its conjugate prior, so those two are our choice.
title: Bayes estimates of theta with alpha known (mudasir2024, Table 4)
distribution: power_rayleigh
parameters: {alpha: 1.25, theta: 0.25}
known: [alpha]
sample_sizes: [25, 50, 75, 100, 150]
replicates: 1000
seed: 1
methods: [mle, exact]
priors:
  jeffreys c=0.25: {theta: extended_jeffreys(0.25)}
  jeffreys c=1.25: {theta: extended_jeffreys(1.25)}
  jeffreys c=2.25: {theta: extended_jeffreys(2.25)}
  jeffreys c=3.25: {theta: extended_jeffreys(3.25)}
  conjugate a=0.5 b=0.5: {theta: "root_inverse_gamma(0.5, 0.5)"}
  conjugate a=4 b=0.25: {theta: "root_inverse_gamma(4, 0.25)"}
losses: [self, plf, entropy]
tables:
  - name: table4_both_priors
    rows: [n, method, prior]
    columns: [loss]
    measures: [mean]
    brackets: posterior_risk
    digits: 6
