# The tables and figures of this paper that the ordinary commands make, in the format of any paper
# file. `files` keeps the names under which results/ holds them. The paper's procedure as published,
# the evidence on its printed cells and its errata are in lifebayes/papers/malik2019/.
title: >-
  Transmuted Alpha Power Inverse Rayleigh Distribution: Properties and Application

sections:
  - name: shapes
    caption: At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: &shapes
      - {alpha: 3, lambda: 3, beta: 0.3}
      - {alpha: 0.2, lambda: 3, beta: 0.9}
      - {alpha: 20, lambda: 1, beta: -0.8}
      - {alpha: 0.5, lambda: 1, beta: -0.3}
    plots: [[pdf, cdf, survival, hazard]]
    files: {pdf_cdf_survival_hazard: curves}

  - name: figure1
    caption: Figure 1. At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: *shapes
    plots: [[pdf, cdf]]
    files: {pdf_cdf: figure1}

  - name: figure2
    caption: Figure 2. At the stated parameters of the simulation, and at three sets of our choice
    describe: tapir
    parameters: *shapes
    plots: [hazard]
    files: {hazard: figure2}

  - name: mle
    caption: The MLE of the TAPIR
    simulate: table1.yaml
    plots: [mse]
    files: {table1: table1_many_samples, mse: mse}

  - name: glass_fibres
    caption: The glass fibres
    fit: data/malik2019/glass_fibres.csv
    dist: [tapir, apir, inverse_rayleigh, transmuted_inverse_rayleigh]
    resamples: 0
    plots: [overview]
    files: {overview: fits_glass_fibres, comparison: comparison_glass_fibres}

  - name: guinea_pigs
    caption: The guinea pigs
    fit: data/malik2019/guinea_pigs.csv
    dist: [tapir, apir, inverse_rayleigh, transmuted_inverse_rayleigh]
    resamples: 0
    plots: [overview]
    files: {overview: fits_guinea_pigs, comparison: comparison_guinea_pigs}
