# The tables and figures of this paper that the ordinary commands make, in the format of any paper
# file. `files` keeps the names under which results/ holds them. The paper's procedure as published,
# the evidence on its printed cells and its errata are in lifebayes/papers/ateeq2022/.
title: >-
  Modeling and Bayesian Analysis of Time between the Breakdown of Electric Feeders

sections:
  - name: shapes
    caption: At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: &shapes
      - {theta: 1.5, lambda: 4.5}
      - {theta: 0.2, lambda: 2}
      - {theta: 1, lambda: 2}
      - {theta: 6, lambda: 3}
    plots: [overview]
    files: {overview: curves}

  - name: figure1
    caption: Figure 1. At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: *shapes
    plots: [[pdf, cdf]]
    files: {pdf_cdf: figure1}

  - name: figure2
    caption: Figure 2. At the stated parameters of the simulation, and at three sets of our choice
    describe: ire
    parameters: *shapes
    plots: [[survival, hazard, cumulative_hazard]]
    files: {survival_hazard_cumulative_hazard: figure2}

  - name: theta
    caption: The IRE under squared error loss
    simulate: table1.yaml
    plots: [mse]
    plot_where: {loss: self}
    files: {table1: table1_with_exact, mse: mse}

  - name: lambda
    caption: The estimators of lambda
    simulate: table2.yaml
    files: {table2: table2_with_exact}

  - name: inferred
    caption: The inferred feeder data, which the authors did not supply
    fit: data/ateeq2022/feeders_inferred.csv
    dist: [ire, exponential, rayleigh, inverse_rayleigh, eir, apeir]
    resamples: 0
    plots: [overview]
    files: {overview: fits_inferred, comparison: comparison_inferred}

  - name: standin
    caption: A constructed stand-in, not the authors' data
    fit: data/ateeq2022/feeders_standin.csv
    dist: [ire, exponential, rayleigh, inverse_rayleigh, eir, apeir]
    resamples: 0
    plots: [overview]
    files: {overview: fits_standin, comparison: comparison_standin}
