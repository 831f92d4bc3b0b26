# The tables and figures of this paper that the ordinary commands make, in the format of any paper
# file. `files` keeps the names under which results/ holds them. The paper's procedure as published,
# the evidence on its printed cells and its errata are in lifebayes/papers/jabarali2024/.
title: >-
  Lindley's Approximation in Bayesian Parameter Estimation for the Quadratic Transmuted
  Exponential Model

sections:
  - name: mle
    caption: The global MLE
    simulate: table2.yaml
    plots: [mse]
    plot_where: {method: mle}
    files: {mse: mse_mle}

  - name: table3
    caption: The exact posterior
    simulate: table3.yaml
    plots: [mse]
    plot_where: {method: exact}
    files: {table3: table3_exact_and_lindley, mse: mse_bayes}

  - name: table4
    caption: The design of Table 4
    simulate: table4.yaml
    files: {table4: table4_exact_and_lindley}

  - name: table5
    caption: The design of Table 5
    simulate: table5.yaml
    files: {table5: table5_exact_and_lindley}

  - name: table6
    caption: The design of Table 6
    simulate: table6.yaml
    files: {table6: table6_exact_and_lindley}

  - name: kevlar
    caption: The Kevlar data
    fit: data/jabarali2024/kevlar_373_epoxy.csv
    dist: [qted, exponential, ged]
    resamples: 0
    plots: [overview]
    files: {overview: fits, comparison: comparison}
