# The layouts of the paper's tables that do not come from a simulation study. The names below are
# the labels in data/mudasir2024/printed.csv, where `measure` is called `stat`. A simulation
# table has its layout in the config of its study.
tables:
  - name: table4
    rows: [n, c, c1, c2]
    columns: [estimator]
    measures: [estimate]
    brackets: risk
    digits: 6
    note: The $\alpha$ of a row is the paper's label. We simulate Table 1's design, with 1.25 known.
    stubs:
      - Sample size, n
      - [Parameter (true value), $\alpha$]
      - [Parameter (true value), c]
      - [Parameter (true value), $C_1$]
      - [Parameter (true value), $C_2$]
    labels:
      n=25: [25, "1.31830"]
      n=50: [50, "1.28286"]
      n=75: [75, "1.27317"]
      n=100: [100, "1.26902"]
      n=150: [150, "1.26145"]
      mle: [Methods of estimation, '$\hat\theta_{MLE}$']
      self: [Methods of estimation, '$\hat\theta_{SELF}$']
      plf: [Methods of estimation, '$\hat\theta_{PLF}$']
      elf: [Methods of estimation, '$\hat\theta_{ELF}$']
  - name: table5
    rows: [model]
    columns: [measure]
    labels: {a_star: A*, w_star: W*, ks_p: p-value}
  - name: table6
    rows: [model]
    columns: [measure]
    labels: {a_star: A*, w_star: W*, ks_p: p-value}
  - name: table7
    rows: [model]
    columns: [dataset, param]
    empty: "-"
    labels:
      dataset=1: [Dataset I, Parameter estimates]
      dataset=2: [Dataset II, Parameter estimates]
      alpha: $\hat\alpha$
      theta: $\hat\theta$
      beta: $\hat\beta$
  - name: table8
    rows: [method]
    columns: [param, measure]
    labels: {alpha: $\hat\alpha$, theta: $\hat\theta$, a_star: A*, w_star: W*, ks_p: p-value}
  - name: table9
    rows: [method]
    columns: [param, measure]
    labels: {alpha: $\hat\alpha$, theta: $\hat\theta$, a_star: A*, w_star: W*, ks_p: p-value}
