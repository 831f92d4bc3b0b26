# A whole paper on a new distribution. Build it with: lifebayes reproduce paper.yaml --pdf
# Each section has a name, which begins the names of its files, and runs one command: describe,
# simulate or fit. Its other keys are the options of that command. docs/papers.md lists them.
title: The sine Weibull distribution

sections:
  - name: shapes
    title: Shapes and properties
    # A new distribution needs only its CDF. It can also be a file, as in `describe: mine.yaml`.
    # &new names the definition, and *new repeats it below.
    describe: &new
      name: sine Weibull
      parameters: {beta: positive, lambda: positive}
      cdf: sin(pi/2 * (1 - exp(-lambda * x^beta)))
    parameters:
      - {beta: 0.7, lambda: 0.5}
      - {beta: 1, lambda: 0.5}
      - {beta: 1.5, lambda: 0.5}
      - {beta: 3, lambda: 0.2}
    plots: [pdf, hazard]           # also cdf and survival; [[pdf, hazard]] makes one figure of both

  - name: estimators
    title: Simulation study
    simulate:                      # the keys of a study, or its file, as in `simulate: study.yaml`
      distribution: *new
      parameters: [{beta: 0.7, lambda: 0.5}, {beta: 1.5, lambda: 0.5}]
      sample_sizes: [25, 50, 100]
      replicates: 500
      seed: 1
      methods: [mle, mps, lse, wlse, cvm, ade]
      tables:
        - name: errors
          title: Bias and MSE of six estimators, with their ranks
          style: journal
          rows: [scenario, n, measure, target]
          join: scenario
          columns: [estimator]
          measures: [bias, mse]
          ranks: marks
          digits: 4
    plots: [mse]                   # any measures of the study, each drawn against n
    # printed: table2.csv          # audits a published table against this study

  - name: kevlar
    title: Kevlar 373/epoxy strands
    fit: data/jabarali2024/kevlar_373_epoxy.csv    # bundled; your own path is relative to this file
    dist: [*new, weibull, gamma, lognormal, exponential]
    # The likelihood plots are those of the first model. Also: survival, hazard, probability, and
    # with a Bayes method, posterior, trace and acf.
    plots: [pdf, cdf, pp, qq, ttt, profile, contour]
