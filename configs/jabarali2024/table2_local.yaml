# This study searches locally from the true values. Most of the printed table agrees with that.
title: Local maxima of the QTED likelihood (jabarali2024, Table 2)
distribution: qted
parameters: {theta: [0.5, 1.5], lambda: [-0.9, -0.5, 0.5, 1]}
sample_sizes: [10, 50, 100, 150]
replicates: 1000
seed: 1
start: truth
methods: [mle]
tables:
  - {name: table2, rows: [scenario, n], columns: [target], measures: [mean], brackets: mse, digits: 4}
