title: Bayes estimates of the QTED under self (jabarali2024, Table 3)
distribution: qted
parameters: {theta: [0.5, 1.5], lambda: [-0.9, -0.5, 0.5, 1]}
sample_sizes: [10, 50, 100, 150]
replicates: 1000
seed: 1
methods: [exact, lindley, lindley_diagonal]
priors: flat
losses: [self]
tables:
  - name: table3
    rows: [scenario, n]
    columns: [method, target]
    measures: [mean]
    brackets: posterior_risk
    digits: 4
  - name: grid   # the layout of the printed table
    optional: true
    style: journal
    rows: [theta, lambda]
    columns: [n, target]
    measures: [mean]
    brackets: posterior_risk
    where: {method: exact}
    note: The paper heads these columns ML. We use its symbols for the Bayes estimators.
    form: "{}\n({})"
    digits: 4
    labels:
      target=theta: $\hat\theta_{BS}$
      target=lambda: $\hat\lambda_{BS}$
