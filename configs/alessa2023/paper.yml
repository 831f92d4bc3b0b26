# The paper file of results/alessa2023/. docs/papers.md explains its keys. The procedure as
# published, the evidence on the printed cells and the errata are in lifebayes/papers/alessa2023/.
title: >-
  Statistical inference based on lower record values for the inverse Weibull distribution under
  the modified loss function
citation: >-
  AL-Essa, Al-Duais, Aydi, AL-Rezami and ALdosari (2023). Statistical inference based on lower
  record values for the inverse Weibull distribution under the modified loss function. Alexandria
  Engineering Journal.
procedure: alessa2023
abstract: |
  The simulations of Tables 1 and 2 largely reproduce, provided that the weighted LINEX loss has c =
  3 instead of the stated c = 2. The Bayes analysis of the real data in Tables 3 and 4 is reproduced
  only with a sign error in the posterior weights, exchanged columns, and a factorial in the wrong
  place in a series. Correcting the sign changes the posterior probability of sigma = 0.5 from
  {{ printed_value(table=3, j=1, quantity="g") | decimals(3) }} to
  {{ computed(table=3, j=1, quantity="g") | decimals(3) }}. We could not reproduce the bootstrap,
  nor the MLE that the text gives for the complete sample.

  {{ cell_counts }} {{ ocr_caveat }}

sections:
  - name: conclusions
    title: What this means for the paper's conclusions
    text:
      - >-
        The paper finds the least MSE under the weighted LINEX loss. With the stated c = 2 that is
        so in {{ weighted_linex_has_least_mse }} of the {{ simulated_rows }} rows. The weight pulls
        estimates towards zero, and the prior's mean of 0.5 is at or near the true rho, so the
        ranking need not hold at other parameters.
      - >-
        The real-data example does not hold. The published weights give sigma = 0.5 a posterior
        probability of {{ published_weights[0] | decimals(3) }}. With the correct U it is
        {{ correct_weights[0] | decimals(3) }}, and the most probable value is sigma =
        {{ most_probable_sigma }}.

  - name: reading
    title: How we read the paper
    text:
      - >-
        No prior has the two elicited reliabilities at sigma = 0.5, so the correct posterior takes
        that row's printed phi and Theta as given. Table 4 is computed with t = 0.4 and c = 5, which
        are inferred from its cells.

  - name: findings
    from_procedure: [findings]

  - name: tables
    text: Each table is recomputed in the paper's own layout.

  - name: table1
    published: 1
    caption: MSE of $\rho$
    reason: >-
      The MLE, squared-error and LINEX columns reproduce, and the weighted LINEX columns are those
      of c = 3 instead of the stated c = 2.
      {% if table1_exceptions %}The exceptions are {{ table1_exceptions }} cells that differ, or
      that have too much Monte Carlo error to be checked.{% endif %}
    method: &method1 >-
      We ran the stated simulation with c = 3 in the weighted LINEX loss.
    layout: table1.yaml

  - name: table2
    published: 2
    caption: MSE of the reliability at t = 4
    reason: >-
      The MLE, squared-error and LINEX columns reproduce, and the weighted LINEX columns are those
      of c = 3 instead of the stated c = 2.
      {% if table2_exceptions %}The exceptions are {{ table2_exceptions }} cells that differ, or
      that have too much Monte Carlo error to be checked.{% endif %}
    method: *method1
    layout: table2.yaml

  - name: table3
    published: 3
    caption: The elicited prior and the posterior weights
    reason: >-
      A sign error in the likelihood's factor U carries into every posterior weight, the first of
      the ten gamma priors does not exist, and the other cells that are not reproduced are inputs.
    method: >-
      We took U as the product of y^(sigma - 1), and fitted the mean of the first prior to the ten
      printed weights.
    layout:
      rows: [j]
      columns: [quantity]
      labels:
        j: j
        tau: $\tau_j$
        sigma: $\sigma_j$
        phi: $\phi_j$
        Theta: $\Theta_j$
        U: $U_j$
        g: $g_j$

  - name: table4
    published: 4
    caption: Estimates from the records of the insulating fluid, with their errors
    reason: >-
      The columns of rho and sigma are exchanged, the Bayes estimates inherit Table 3's weights,
      four reliabilities come from a faulty series, and the bootstrap row does not reproduce.
    method: >-
      We used Table 3's published weights with t = 0.4 and c = 5, exchanged rho and sigma, put i!
      for i in the LINEX series, and measured errors from the two numbers in the text.
    layout:
      rows: [row]
      columns: [column]
      labels:
        row: ""
        method=mle: $(.)_{ML}$
        method=bootstrap: $(.)_{Bootstrap}$
        loss=self: $(.)_{BSLF}$
        loss=linex;delta=-2: $(.)_{BLXLF}$ (z = -2)
        loss=linex;delta=2: $(.)_{BLXLF}$ (z = 2)
        loss=wlinex;delta=-2: $(.)_{WBLXLF}$ (z = -2)
        loss=wlinex;delta=2: $(.)_{WBLXLF}$ (z = 2)
        target=rho;stat=estimate: $\hat\rho$
        target=rho;stat=abs_error: $|\hat\rho - \rho|$
        target=sigma;stat=estimate: $\hat\sigma$
        target=sigma;stat=abs_error: $|\hat\sigma - \sigma|$
        target=R;stat=estimate: $\hat{R}(t)$
        target=R;stat=abs_error: $|\hat{R}(t) - R(t)|$

  - name: table5
    published: 5
    caption: Percentile bootstrap intervals
    reason: >-
      No bootstrap that we tried gives the whole table: the lower 95% limit of sigma by the
      parametric bootstrap is
      {{ computed(table=5, target="sigma", level=95, stat="lower") | decimals(2) }}, against the
      printed {{ printed(table=5, target="sigma", level=95, stat="lower") }}.
    layout:
      rows: [target]
      form: "[{}, {}]"
      blocks:
        - {heading: 90% P Interval, where: {level: 90}, measures: [lower], brackets: upper}
        - {heading: Length, where: {level: 90}, measures: [length]}
        - {heading: 95% P Interval, where: {level: 95}, measures: [lower], brackets: upper}
        - {heading: Length, where: {level: 95}, measures: [length]}
      labels: {target: "", R: R(t)}

  - name: text
    published: text
    caption: The MLE from the complete sample
    reason: >-
      The MLE from the complete sample is rho =
      {{ computed(table="text", target="rho") | decimals(4) }} and sigma =
      {{ computed(table="text", target="sigma") | decimals(4) }}, against the printed
      {{ printed(table="text", target="rho") }} and {{ printed(table="text", target="sigma") }}.
    layout:
      columns: [target]
      labels: {sigma: $\hat\sigma$, rho: $\hat\rho$}

  - name: verdicts
    from_procedure: [verdicts]

  - name: commands
    title: Commands for each part of the paper
    commands:
      - place: Section 1, eqs 1-3
        what: Density, CDF and reliability
        command: lifebayes describe iw rho=0.5 sigma=1.5
      - place: Eq. 5
        what: >-
          The distribution of the k-th lower record, with shape = k, rate = rho and power = sigma
        command: lifebayes describe 'power(inverse(gamma))' shape=3 rate=0.5 power=1.5
      - place: Section 2, eqs 6-12
        what: The MLE from records
        command: >-
          lifebayes fit data/alessa2023/insulating_fluid_34kv_lower_records.csv --dist iw --records
          lower --target 'reliability(0.4)'
      - place: Sections 3-4.1, eqs 13-27
        what: Bayes estimates with sigma known, under the three losses
        command: >-
          lifebayes fit data/alessa2023/insulating_fluid_34kv_lower_records.csv --dist iw --records
          lower --fix sigma=0.6 --method exact --prior 'rho=gamma(1, 2)' --loss self --loss
          'linex(2)' --loss 'wlinex(2, 5)' --target 'reliability(0.4)'
      - place: Section 4.2, eqs 28-42, Tables 3-4
        what: A discrete prior on sigma, elicited from two reliabilities
        command: >-
          lifebayes fit data/alessa2023/insulating_fluid_34kv_lower_records.csv --dist iw --records
          lower --method exact --prior 'rho,sigma=discrete_gamma(values=[0.57, 0.64, 0.71, 0.78,
          0.85, 0.92, 0.99, 1.06, 1.13], times=[0.027, 0.241], reliabilities=[0.78, 0.36])' --loss
          self --loss 'linex(2)' --loss 'wlinex(2, 5)' --target 'reliability(0.4)'
      - place: Section 5, Algorithm A, Table 5
        what: Percentile intervals from resampled records, and from a parametric bootstrap
        command: >-
          lifebayes fit data/alessa2023/insulating_fluid_34kv_lower_records.csv --dist iw --records
          lower --interval resampling --interval bootstrap --level 0.9
      - place: Section 6, Table 1
        what: MSE of rho
        command: lifebayes simulate configs/alessa2023/table1.yaml
      - place: Section 6, Table 2
        what: MSE of R(4)
        command: lifebayes simulate configs/alessa2023/table2.yaml
      - place: Section 7
        what: The records among the 19 reciprocals
        command: >-
          lifebayes fit data/alessa2023/insulating_fluid_34kv_reciprocal.csv --dist iw --records
          lower
      - place: Eqs 5 and 43, Algorithm A
        what: >-
          As tables: equation5, equation43 and algorithm_a
        command: lifebayes reproduce alessa2023

  - name: errata
    from_procedure: [errata]

supplement:
  - name: bootstrap
    title: Two kinds of bootstrap
    from_procedure: [table5_both_kinds, algorithm_a]

  - name: formulas
    title: Values of the paper's formulas
    from_procedure: [equation5, equation43, curves]

  - name: stated
    title: The simulation study
    caption: Lower records
    simulate: table1.yaml
    plots: [mse]
    plot_where: {loss: [self, linex(-1.5), linex(1.5), "wlinex(-1.5, 2)", "wlinex(1.5, 2)"]}
    files: {mse: mse}

  - name: rho
    title: ""
    caption: The estimators of rho with c = 3
    simulate: table1_c3.yaml
    files: {table1: table1_c3}

  - name: reliability
    title: ""
    caption: The estimators of the reliability with c = 3
    simulate: table2_c3.yaml
    files: {table2: table2_c3}

  - name: reciprocals
    title: The complete sample
    caption: The 19 reciprocals
    fit: data/alessa2023/insulating_fluid_34kv_reciprocal.csv
    dist: [iw]
    resamples: 0
    plots: [overview]
    files: {overview: fits, comparison: comparison}
