title: MSE of reliability(4) from lower records, c = 2 (alessa2023, Table 2)
distribution: inverse_weibull
parameters: {rho: [0.5, 0.75], sigma: [1.5, 2.5]}
known: [sigma]
sampling: lower_records
sample_sizes: [3, 4, 5, 6, 7]
replicates: 5000
seed: 1
methods: [mle, exact]
priors: {rho: "gamma(shape=1, rate=2)"}
losses: [self, linex(-1.5), linex(1.5), "wlinex(-1.5, 2)", "wlinex(1.5, 2)"]
targets: [reliability(4)]
tables:
  - {name: table2, rows: [scenario, n], columns: [estimator], measures: [mse], digits: 6}
  - name: grid   # the layout of the printed table
    optional: true
    style: journal
    rows: [scenario, n]
    join: [scenario]
    columns: [method, loss]
    measures: [mse]
    digits: 6
    labels:
      n: k
      mle: $\hat{R}(t)_{ML}$
      exact: ""
      self: $\hat{R}(t)_{BSLF}$
      linex(-1.5): ['$\hat{R}(t)_{BLXLF}$', δ = -1.5]
      linex(1.5): ['$\hat{R}(t)_{BLXLF}$', δ = 1.5]
      wlinex(-1.5, 2): ['$\hat{R}(t)_{WBLXLF}$', δ = -1.5]
      wlinex(1.5, 2): ['$\hat{R}(t)_{WBLXLF}$', δ = 1.5]
