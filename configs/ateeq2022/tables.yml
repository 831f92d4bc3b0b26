# The layouts of the paper's tables that do not come from a simulation study. The names below are
# the labels in data/ateeq2022/printed.csv, where `measure` is called `stat`. A simulation
# table has its layout in the config of its study.
tables:
  - name: table3
    columns: [measure]
    labels:
      measure=n: Sample size
      min: Minimum
      q1: 1st quartile
      median: Median
      q3: 3rd quartile
      max: Maximum
  - name: table4
    rows: [target]
    measures: [estimate]
    brackets: risk
    form: "{}\n{}"
    note: Below each estimate is its risk.
    blocks:
      - {heading: MLEs, where: {method: mle}}
      - {heading: Bayes estimators, where: {method: [lindley, tk]}, columns: [method, loss]}
    labels: {target: Parameters, lindley: Lindley approximation, tk: T-K approximation}
  - name: table5
    rows: [measure]
    blocks:
      - {heading: Data, where: {method: data}}
      - {heading: IRE distribution, where: {method: [mle, lindley, tk]}, columns: [method, loss]}
    labels:
      measure: ""
      mean: Mean time
      sd: s.d.
      mle: MLEs
      lindley: Lindley approximation
      tk: T-K approximation
