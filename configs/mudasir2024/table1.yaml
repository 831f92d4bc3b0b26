title: Six estimators of the power Rayleigh (mudasir2024, Table 1)
distribution: power_rayleigh
parameters: {alpha: 1.25, theta: 0.25}
sample_sizes: [25, 50, 75, 100, 150]
replicates: 1000
seed: 1
methods: [mle, ade, cvm, mps, lse, wlse]
tables:
  - name: table1
    rows: [method, n]
    columns: [measure, target]
    measures: [mean, mae, mse, mre]   # the paper's "Bias" is the mean absolute error
    digits: 5
  - {name: ranks, rows: [n, target], ranks: true}
  - name: grid   # the layout of the printed table
    optional: true
    style: journal
    rows: [method, n]
    sections: true
    columns: [measure, target]
    measures: [mean, bias, mse, mre]
    digits: 5
    labels:
      n: Sample size
      mean: Average estimate
      target=alpha: $\hat\alpha$
      target=theta: $\hat\theta$
      mle: Maximum likelihood estimates
      ade: Anderson Darling estimates
      cvm: Cramer-Von Mises estimates
      mps: Maximum product spacing estimates
      lse: Least square estimates
      wlse: Weighted least square estimates
