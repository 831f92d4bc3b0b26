# The paper file of results/mudasir2024/. docs/papers.md explains its keys. The procedure as
# published, the evidence on the printed cells and the errata are in lifebayes/papers/mudasir2024/.
title: >-
  A Dual Approach to Parameter Estimation: Classical vs. Bayesian Methods in Power Rayleigh
  Modelling
citation: >-
  Mudasir, Bhat, Ahmad, Rehman, Jawa, Sayed-Ahmed and Tolba (2024). A dual approach to parameter
  estimation: classical vs. Bayesian methods in power Rayleigh modelling. doi:10.2298/TSCI2406877M
procedure: mudasir2024
abstract: |
  The simulations of Tables 1 to 3 reproduce almost digit for digit from R's random numbers, but
  their "bias" is the mean absolute error. Table 4 is not a simulation: it is reproduced only with
  the single number 3 in place of each sample, and its risks are not those of the Bayes estimates.
  The fits to the two data sets reproduce, except for the Rayleigh's test statistics in Table 6 and
  the rows for the product of spacings in Tables 8 and 9. The printed KS p-values do not allow for
  the estimation of the parameters.

  {{ cell_counts }} {{ ocr_caveat }}

sections:
  - name: conclusions
    title: What this means for the paper's conclusions
    text:
      - >-
        The paper finds that maximum product of spacings mostly has the least MSE. It does in
        {{ least_printed_mse.mpse }} of the {{ mse_comparisons }} printed comparisons, and in
        {{ least_computed_mse.mpse }} of ours, where all methods see the same samples. The MLE has
        the least MSE in {{ least_computed_mse.mle }} of ours. The tables of ranks mark the ties.
      - >-
        Table 4 says nothing about the Bayes estimators. It prints estimates from
        {{ table4_printed | max | decimals(3) }} down to {{ table4_printed | min | decimals(3) }}
        for a true theta of 0.25. The simulation that it describes gives
        {{ table4_computed | min | decimals(3) }} to {{ table4_computed | max | decimals(3) }}.
      - >-
        On the carbon fibres, {{ carbon_fibres_20mm.best_model }} has the least AICc,
        {{ carbon_fibres_20mm.aicc_difference | decimals(2) }} below that of
        {{ carbon_fibres_20mm.second_model }}.
      - >-
        On the turbochargers, {{ turbochargers.best_model }} has the least AICc,
        {{ turbochargers.aicc_difference | decimals(2) }} below that of
        {{ turbochargers.second_model }}.

  - name: reading
    title: How we read the paper
    text:
      - >-
        In Table 4 the SELF and entropy risks carry the factors c1 and c2.
      - >-
        The paper's SIC is the BIC, its CAIC is the AICc, and its LL is minus the log-likelihood. A*
        and W* are Chen and Balakrishnan's statistics. Our KS p-values allow for the estimation of
        the parameters, and the paper's do not. The power Rayleigh is a Weibull with the shape 2
        alpha.

  - name: findings
    from_procedure: [findings]

  - name: tables
    text: Each table is recomputed in the paper's own layout.

  - name: table1
    published: 1
    caption: Six estimators at $\alpha$ = 1.25, $\theta$ = 0.25
    reason: &reason1 >-
      The means and MSEs reproduce, but the bias and the MRE are means of absolute errors, although
      the paper defines them with their signs.
    method: &method1 >-
      We used R's random numbers after set.seed(0), with new samples for each method, and took
      absolute values in the bias and the MRE.
    layout: table1.yaml

  - name: table2
    published: 2
    caption: Six estimators at $\alpha$ = 0.75, $\theta$ = 0.75
    reason: *reason1
    method: *method1
    layout: table2.yaml

  - name: table3
    published: 3
    caption: Six estimators at $\alpha$ = 1.75, $\theta$ = 1.25
    reason: *reason1
    method: *method1
    layout: table3.yaml

  - name: table4
    published: 4
    caption: Bayes estimates of $\theta$, with posterior risks
    reason: >-
      The single number 3 stands in place of each sample, which gives estimates from
      {{ table4_printed | min | decimals(2) }} to {{ table4_printed | max | decimals(2) }} for a
      true theta of 0.25.
    method: >-
      We set the sum of y^(2 alpha) to 3^(2 alpha), and took each risk at Table 1's mean MLE of
      theta instead of at the Bayes estimate.
    layout:
      rows: [n, c, c1, c2]
      columns: [estimator]
      measures: [estimate]
      brackets: risk
      digits: 6
      note: >-
        The $\alpha$ of a row is the paper's label. We simulate Table 1's design, with 1.25 known.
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
    published: 5
    caption: Goodness of fit, carbon fibres
    reason: The fits reproduce, but the p-values take the estimated parameters as known.
    method: We took the estimated parameters as known in the p-values.
    layout: &layout5
      rows: [model]
      columns: [measure]
      labels: {a_star: A*, w_star: W*, ks_p: p-value}

  - name: table6
    published: 6
    caption: Goodness of fit, turbochargers
    reason: >-
      The criteria reproduce, but the Rayleigh's test statistics belong to another theta: its KS
      statistic is {{ computed(table=6, model="rd", stat="ks") | decimals(4) }} at the MLE, against
      the printed {{ printed(table=6, model="rd", stat="ks") }}.
    method: >-
      We took the estimated parameters as known in the p-values, and fitted one theta to the
      Rayleigh's three statistics.
    layout: *layout5

  - name: table7
    published: 7
    caption: Maximum likelihood estimates
    reason: >-
      The estimates reproduce up to the optimiser's stopping rule, but the WRD's two parameters are
      exchanged for the turbochargers.
    method: We exchanged the WRD's two parameters for the turbochargers.
    layout:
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
    published: 8
    caption: Six estimators, carbon fibres
    reason: >-
      Five of the six estimators reproduce up to the optimiser's stopping rule, the product of
      spacings (MPSE) treats ties incorrectly, and the p-values take the estimated parameters as
      known.
    method: &method8 >-
      We replaced each zero spacing by the CDF instead of the density, and took the parameters as
      known in the p-values.
    layout: &layout8
      rows: [method]
      columns: [param, measure]
      labels: {alpha: $\hat\alpha$, theta: $\hat\theta$, a_star: A*, w_star: W*, ks_p: p-value}

  - name: table9
    published: 9
    caption: Six estimators, turbochargers
    reason: >-
      Five of the six estimators reproduce up to the optimiser's stopping rule, the product of
      spacings (MPSE) treats ties incorrectly, and its p-value of
      {{ printed(table=9, method="mpse", stat="ks_p") }} does not follow from its KS statistic.
    method: *method8
    layout: *layout8

  - name: figures
    from_procedure: [figure1]

  - name: verdicts
    from_procedure: [verdicts]

  - name: commands
    title: Commands for each part of the paper
    commands:
      - place: Introduction, eqs 1-2
        what: Density, CDF and quantiles
        command: lifebayes describe prd alpha=1.25 theta=0.25
      - place: Classical inference, eqs 3-4, Table 8
        what: Six estimators, on Dataset I
        command: >-
          lifebayes fit data/mudasir2024/carbon_fibres_20mm.csv --dist prd --method mle --method ade
          --method cvm --method lse --method wlse --method mps --resamples 0
      - place: Bayesian inference, eq. 5
        what: Three losses under the extended Jeffreys prior
        command: >-
          lifebayes fit data/mudasir2024/carbon_fibres_20mm.csv --dist prd --fix alpha=1.6 --method
          exact --loss self --loss plf --loss entropy --prior 'theta=extended_jeffreys(0.25)'
      - place: Bayesian inference, eq. 6
        what: Three losses under the conjugate prior
        command: >-
          lifebayes fit data/mudasir2024/carbon_fibres_20mm.csv --dist prd --fix alpha=1.6 --method
          exact --loss self --loss plf --loss entropy --prior 'theta=root_inverse_gamma(4, 0.25)'
      - place: Simulation, Table 1
        what: Six estimators; table1_replay.yaml has the paper's own random numbers
        command: lifebayes simulate configs/mudasir2024/table1.yaml
      - place: Simulation, Table 2
        what: Six estimators; table2_replay.yaml has the paper's own random numbers
        command: lifebayes simulate configs/mudasir2024/table2.yaml
      - place: Simulation, Table 3
        what: Six estimators; table3_replay.yaml has the paper's own random numbers
        command: lifebayes simulate configs/mudasir2024/table3.yaml
      - place: Simulation, Table 4
        what: Bayes estimates
        command: lifebayes simulate configs/mudasir2024/table4.yaml
      - place: Tables 5 and 7, Figure 1
        what: Four models, on Dataset I
        command: >-
          lifebayes fit data/mudasir2024/carbon_fibres_20mm.csv --dist prd --dist rayleigh --dist
          erd --dist wrd --resamples 0 --plot one.png
      - place: Tables 6 and 7, Figure 1
        what: Four models, on Dataset II
        command: >-
          lifebayes fit data/mudasir2024/turbochargers.csv --dist prd --dist rayleigh --dist erd
          --dist wrd --resamples 0 --plot two.png
      - place: Table 9
        what: Six estimators, on Dataset II
        command: >-
          lifebayes fit data/mudasir2024/turbochargers.csv --dist prd --method mle --method ade
          --method cvm --method lse --method wlse --method mps --resamples 0

  - name: errata
    from_procedure: [errata]

supplement:
  - name: shapes
    title: The power Rayleigh distribution
    caption: At the simulated parameters
    describe: power_rayleigh
    parameters:
      - {alpha: 1.25, theta: 0.25}
      - {alpha: 0.75, theta: 0.75}
      - {alpha: 1.75, theta: 1.25}
    plots: [[pdf, cdf, survival, hazard]]
    files: {pdf_cdf_survival_hazard: curves}

  - name: study1
    title: Ranks and MSEs of the six estimators
    caption: The design of Table 1
    simulate: table1.yaml
    plots: [mse]
    files: {ranks: table1_ranks, mse: mse1}

  - name: study2
    title: ""
    caption: The design of Table 2
    simulate: table2.yaml
    plots: [mse]
    files: {ranks: table2_ranks, mse: mse2}

  - name: study3
    title: ""
    caption: The design of Table 3
    simulate: table3.yaml
    plots: [mse]
    files: {ranks: table3_ranks, mse: mse3}

  - name: study4
    title: The Bayes estimators under both priors
    caption: The design of Table 4
    simulate: table4.yaml
    files: {table4_both_priors: table4_both_priors}

  - name: carbon_fibres_20mm
    title: The carbon fibres
    caption: The carbon fibres
    fit: data/mudasir2024/carbon_fibres_20mm.csv
    dist: [prd, rayleigh, erd, wrd]
    resamples: 0
    plots: [overview]
    files: {overview: fits_carbon_fibres_20mm, comparison: comparison_carbon_fibres_20mm}

  - name: turbochargers
    title: The turbochargers
    caption: The turbochargers
    fit: data/mudasir2024/turbochargers.csv
    dist: [prd, rayleigh, erd, wrd]
    resamples: 0
    plots: [overview]
    files: {overview: fits_turbochargers, comparison: comparison_turbochargers}
