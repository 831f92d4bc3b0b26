# The tables and figures of this paper that the ordinary commands make, in the format of any paper
# file. `files` keeps the names under which results/ holds them. The paper's procedure as published,
# the evidence on its printed cells and its errata are in lifebayes/papers/alessa2023/.
title: >-
  Statistical inference based on lower record values for the inverse Weibull distribution under
  the modified loss function

sections:
  - name: stated
    caption: Lower records
    simulate: table1.yaml
    plots: [mse]
    plot_where: {loss: [self, linex(-1.5), linex(1.5), "wlinex(-1.5, 2)", "wlinex(1.5, 2)"]}
    files: {mse: mse}

  - name: rho
    caption: The estimators of rho with c = 3
    simulate: table1_c3.yaml
    files: {table1: table1_c3}

  - name: reliability
    caption: The estimators of the reliability with c = 3
    simulate: table2_c3.yaml
    files: {table2: table2_c3}

  - name: reciprocals
    caption: The 19 reciprocals
    fit: data/alessa2023/insulating_fluid_34kv_reciprocal.csv
    dist: [iw]
    resamples: 0
    plots: [overview]
    files: {overview: fits, comparison: comparison}
