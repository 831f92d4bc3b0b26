title: The linear hazard distribution
sections:
  - name: shapes
    describe: hazard_only.yaml
    parameters: [{a: 0.5, b: 2}, {a: 1, b: 0.5}]
    plots: []
  - name: estimators
    simulate: study.yaml
  - name: times
    fit: times.csv
    dist: [linear_hazard.yaml, weibull]
    resamples: 0
    plots: []
