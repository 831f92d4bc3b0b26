title: Estimates of lambda of the IRE (ateeq2022, Table 2)
distribution: ire
parameters: {theta: 1.5, lambda: 4.5}
sample_sizes: [50, 100, 200, 300, 500, 700, 1000, 1500]
replicates: 1000
seed: 1
methods: [mle, lindley, tk, exact]   # the paper has no exact posterior
priors: {theta: exponential(5.5), lambda: inverse_rayleigh(2.08)}
losses: [self, wlf, qlf, plf, miilf]
targets: [lambda]
tables:
  - name: table2
    rows: [n, method]
    columns: [loss]
    measures: [mean]
    brackets: posterior_risk
    digits: 4
