# The paper prints one sample of each size. This is how the MLE behaves over many.
# alpha is so weakly determined that its mean says nothing, so the reliability stands in its place.
title: The MLE of the TAPIR (malik2019, Table 1)
distribution: tapir
parameters: {alpha: 3, lambda: 3, beta: 0.3}
sample_sizes: [25, 75, 150, 500]
replicates: 100
seed: 1
methods: [mle]
targets: [lambda, beta, reliability(2)]
tables:
  - {name: table1, rows: [target, n], columns: [measure], measures: [mean, mse, failed, boundary]}
