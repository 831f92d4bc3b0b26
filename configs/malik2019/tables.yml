# The layouts of the paper's tables that do not come from a simulation study. The names below are
# the labels in data/malik2019/printed.csv, where `measure` is called `stat`. A simulation
# table has its layout in the config of its study.
tables:
  - name: table1
    rows: [n, model]
    columns: [measure]
    empty: "-"
    labels:
      n: Sample size
      model: Distribution
      alpha: [Estimates, $\alpha$]
      lambda: [Estimates, $\lambda$]
      beta: [Estimates, $\beta$]
      negloglik: -log l
  - name: table2
    rows: [model]
    columns: [measure]
    empty: "-"
    labels:
      model: Distribution
      alpha: [Estimates, $\alpha$]
      lambda: [Estimates, $\lambda$]
      beta: [Estimates, $\beta$]
      negloglik: -log l
  - name: table3
    rows: [model]
    columns: [measure]
    empty: "-"
    labels:
      model: Distribution
      alpha: [Estimates, $\alpha$]
      lambda: [Estimates, $\lambda$]
      beta: [Estimates, $\beta$]
      negloglik: -log l
