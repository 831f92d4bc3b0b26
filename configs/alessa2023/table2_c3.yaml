# This study has c = 3, with which the printed cells agree. The paper states c = 2.
title: MSE of reliability(4) from lower records, c = 3 (alessa2023, Table 2)
distribution: inverse_weibull
parameters: {rho: [0.5, 0.75], sigma: [1.5, 2.5]}
known: [sigma]
sampling: lower_records
sample_sizes: [3, 4, 5, 6, 7]
replicates: 5000
seed: 1
methods: [mle, exact]
priors: {rho: "gamma(shape=1, rate=2)"}
losses: [self, linex(-1.5), linex(1.5), "wlinex(-1.5, 3)", "wlinex(1.5, 3)"]
targets: [reliability(4)]
tables:
  - {name: table2, rows: [scenario, n], columns: [estimator], measures: [mse], digits: 6}
