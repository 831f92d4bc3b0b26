# The tables and figures of this paper that the ordinary commands make, in the format of any paper
# file. `files` keeps the names under which results/ holds them. The paper's procedure as published,
# the evidence on its printed cells and its errata are in lifebayes/papers/mudasir2024/.
title: >-
  A Dual Approach to Parameter Estimation: Classical vs. Bayesian Methods in Power Rayleigh
  Modelling

sections:
  - name: shapes
    caption: At the simulated parameters
    describe: power_rayleigh
    parameters:
      - {alpha: 1.25, theta: 0.25}
      - {alpha: 0.75, theta: 0.75}
      - {alpha: 1.75, theta: 1.25}
    plots: [[pdf, cdf, survival, hazard]]
    files: {pdf_cdf_survival_hazard: curves}

  - name: table1
    caption: The design of Table 1
    simulate: table1.yaml
    plots: [mse]
    files: {ranks: table1_ranks, mse: mse1}

  - name: table2
    caption: The design of Table 2
    simulate: table2.yaml
    plots: [mse]
    files: {ranks: table2_ranks, mse: mse2}

  - name: table3
    caption: The design of Table 3
    simulate: table3.yaml
    plots: [mse]
    files: {ranks: table3_ranks, mse: mse3}

  - name: table4
    caption: The design of Table 4
    simulate: table4.yaml
    files: {table4_both_priors: table4_both_priors}

  - name: carbon_fibres_20mm
    caption: The carbon fibres
    fit: data/mudasir2024/carbon_fibres_20mm.csv
    dist: [prd, rayleigh, erd, wrd]
    resamples: 0
    plots: [overview]
    files: {overview: fits_carbon_fibres_20mm, comparison: comparison_carbon_fibres_20mm}

  - name: turbochargers
    caption: The turbochargers
    fit: data/mudasir2024/turbochargers.csv
    dist: [prd, rayleigh, erd, wrd]
    resamples: 0
    plots: [overview]
    files: {overview: fits_turbochargers, comparison: comparison_turbochargers}
