# This study uses the random numbers of R after set.seed(0), with new samples for each method.
title: Replay of mudasir2024, Table 2
distribution: power_rayleigh
parameters: {alpha: 0.75, theta: 0.75}
sample_sizes: [25, 50, 75, 100, 150]
replicates: 1000
seed: 0
random_stream: r_per_method
methods: [mle, ade, cvm, mps, lse, wlse]
tables:
  - name: table2
    rows: [method, n]
    columns: [measure, target]
    measures: [mean, mae, mse, mre]   # the paper's "Bias" is the mean absolute error
    digits: 5
