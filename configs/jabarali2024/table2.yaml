title: The MLE of the QTED (jabarali2024, Table 2)
distribution: qted
parameters: {theta: [0.5, 1.5], lambda: [-0.9, -0.5, 0.5, 1]}
sample_sizes: [10, 50, 100, 150]
replicates: 1000
seed: 1
methods: [mle]
tables:
  - {name: table2, rows: [scenario, n], columns: [target], measures: [mean], brackets: mse, digits: 4}
  - name: grid   # the layout of the printed table
    optional: true
    style: journal
    rows: [theta, lambda]
    columns: [n, target]
    measures: [mean]
    brackets: mse
    form: "{}\n({})"
    digits: 4
    labels:
      target=theta: $\hat\theta_{ML}$
      target=lambda: $\hat\lambda_{ML}$
