# The layouts of the paper's tables that do not come from a simulation study. The names below are
# the labels in data/jabarali2024/printed.csv, where `measure` is called `stat`. A simulation
# table has its layout in the config of its study.
tables:
  - name: table8
    columns: [measure]
    labels:
      min: Min.
      q1: $Q_1$
      median: $Q_2$
      q3: $Q_3$
      max: Max
      variance: Variance
      skewness: Skewness
      kurtosis: Kurtosis
  - name: table9
    rows: [model, target]
    columns: [measure]
    labels:
      model: Distribution
      target: Parameters
      theta: $\hat\theta$
      lambda: $\hat\lambda$
      estimate: Estimates
      loglik: LogLik.
      ks_pvalue: P-value
  - name: table10
    rows: [target]
    columns: [method, loss, m]
    measures: [estimate]
    brackets: risk
    form: "{}\n({})"
    labels: {target: Parameter, linex: "", m=-1: LINEX(m=-1), m=1: LINEX(m=+1)}
  - name: text
    columns: [target]
    labels: {mttf: MTTF under LINEX(m=-1)}
