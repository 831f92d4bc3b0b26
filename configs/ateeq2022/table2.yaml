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
  - name: grid   # the layout of the printed table
    optional: true
    style: journal
    rows: [n]
    measures: [mean]
    form: "{}\n{}"
    digits: 4
    note: Below each estimate is its risk. The MLE's correct risk is its MSE. The least in a row is bold.
    best: [mse, posterior_risk]
    among: [estimator, measure]
    blocks:
      - {heading: [MLEs, $\hat\lambda$], where: {method: mle}, brackets: mse}
      - heading: Bayes estimators
        where: {method: [lindley, tk]}
        columns: [method, loss]
        brackets: posterior_risk
    labels:
      n: Sample size
      lindley: Lindley approximation
      tk: T-K approximation
      self: [SELF, $\tilde\lambda_S$]
      wlf: [WLF, $\tilde\lambda_W$]
      qlf: [QLF, $\tilde\lambda_Q$]
      plf: [PLF, $\tilde\lambda_P$]
      miilf: [MIILF, '$\tilde\lambda_{M2}$']
