# The paper file of results/jabarali2024/. docs/papers.md explains its keys. The procedure as
# published, the evidence on the printed cells and the errata are in lifebayes/papers/jabarali2024/.
title: >-
  Lindley's Approximation in Bayesian Parameter Estimation for the Quadratic Transmuted
  Exponential Model
citation: >-
  Jabarali, Aniyan and Gnanasegaran (2024). Lindley's approximation in Bayesian parameter estimation
  for the quadratic transmuted exponential model. Aligarh Journal of Statistics 44, 127-142.
procedure: jabarali2024
abstract: |
  The summary of the Kevlar data and the maximum likelihood fits to them reproduce. The simulated
  MLEs of Table 2 nearly all reproduce for a negative lambda, at lambda = 1 most are local instead
  of global maxima, and at lambda = 0.5 {% if fitted_start_is_established %}they are mostly local
  maxima{% else %}we only suspect local maxima,{% endif %} from a start that we picked from about
  300. Tables 3 to 6 are not averages of Bayes estimators: {{ bayes_cells_following }} of their
  {{ bayes_cells }} cells follow from a simplified Lindley formula at the printed means of Table 2,
  but only {{ bayes_cells_reproduced }} count as reproduced, because we could not reproduce all of
  those means. On the Kevlar data that formula gives lambda a posterior variance of
  {{ printed_value(table=10, target="lambda", loss="self", stat="risk") | decimals(4) }}, against
  the exact {{ computed(table=10, target="lambda", loss="self", stat="risk") | decimals(4) }}.

  {{ cell_counts }} {{ ocr_caveat }}

sections:
  - name: conclusions
    title: What this means for the paper's conclusions
    text:
      - >-
        At a true lambda of 1 the paper's mean MLEs are
        {{ printed_means_at_one | min | decimals(2) }} to
        {{ printed_means_at_one | max | decimals(2) }}. Those of the global maximum are
        {{ computed_means_at_one | min | decimals(2) }} to
        {{ computed_means_at_one | max | decimals(2) }}. The value lambda = 1 is not identified,
        because (theta, 1) and (2 theta, 0) are the same distribution.
      - >-
        At each sample's own MLE, the full Lindley approximation gives no valid estimate of lambda
        in {{ lindley_invalid | min | percent }} to {{ lindley_invalid | max | percent }} of the
        samples, depending on the setting. In those the MLE lies on the boundary, or the variance
        comes out negative.
      - >-
        The paper prefers LINEX because it has the least posterior risk. Risks under different
        losses have different units, so they cannot rank the losses. The figure of the MSEs compares
        the estimators on one scale.
      - >-
        On the Kevlar data, {{ kevlar.best_model }} has the least AICc of the three models,
        {{ kevlar.aicc_difference | decimals(2) }} below that of {{ kevlar.second_model }}.
      - >-
        The published approximation puts the posterior variance of lambda at
        {{ variance_of_lambda.lindley_diagonal | decimals(4) }}, and the exact posterior puts it at
        {{ variance_of_lambda.exact | decimals(4) }}. The posterior mean of the mean time to failure
        is {{ computed(table="text") | decimals(3) }}, against the printed
        {{ printed_value(table="text") | decimals(3) }}.

  - name: reading
    title: How we read the paper
    text:
      - >-
        The paper describes Lindley's formula without cross terms at each sample's own MLE, which
        the further tables also give. That agrees with {{ agreeing_at_own_mle }} of the
        {{ bayes_estimates }} estimates of Tables 3-6. The same formula at the printed mean MLE
        agrees with {{ agreeing_at_mean_mle }}.
      - >-
        Our correct Bayes values come from the exact posterior under the flat prior, and our correct
        MLE is the global maximum of the likelihood.

  - name: findings
    from_procedure: [findings]

  - name: tables
    text: Each table is recomputed in the paper's own layout.

  - name: table1
    published: 1

  - name: table2
    published: 2
    caption: Mean MLEs, with their MSEs
    reason: >-
      Nearly all cells with a negative lambda reproduce, most with lambda = 1 are local maxima, and
      at lambda = 0.5 {% if fitted_start_is_established %}they are mostly local maxima{% else %}we
      only suspect local maxima,{% endif %} from a start that we picked from about 300.
    method: >-
      We kept the local maximum that a search reaches from the true values at lambda =
      1{% if fitted_start_is_established %}, and from (0.8 theta, 0.6) at lambda = 0.5{% endif %},
      instead of the global maximum.
    layout: table2.yaml

  - name: table3
    published: 3
    caption: Bayes estimates under SELF, with posterior risks
    reason: &reason3 >-
      The estimates are Lindley's formula at Table 2's mean MLE instead of at each sample's own, but
      a cell is not counted as reproduced if we could not reproduce that mean, which is mostly at
      lambda = 0.5.
    method: &method3 >-
      We applied Lindley's formula without cross terms to 1,000 samples, always about the printed
      mean MLE of Table 2, and formed each risk from the printed estimates.
    layout: table3.yaml

  - name: table4
    published: 4
    caption: Bayes estimates under PLF, with posterior risks
    reason: *reason3
    method: *method3
    layout: table4.yaml

  - name: table5
    published: 5
    caption: Bayes estimates under LINEX with m = -1, with posterior risks
    reason: *reason3
    method: *method3
    layout: table5.yaml

  - name: table6
    published: 6
    caption: Bayes estimates under LINEX with m = 1, with posterior risks
    reason: *reason3
    method: *method3
    layout: table6.yaml

  - name: table7
    published: 7

  - name: table8
    published: 8
    caption: Summary of the Kevlar data
    reason: >-
      The summary reproduces, apart from rounding and another accepted definition of the skewness.
    method: We used the divisor n - 1 in the standard deviation of the skewness.
    layout:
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
    published: 9
    caption: Fits to the Kevlar data
    reason: The fits reproduce, but the KS p-values take the estimated parameters as known.
    method: >-
      We took the parameters as known in the p-values, and formed the BIC from the rounded
      log-likelihood.
    layout:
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
    published: 10
    caption: Bayes estimates from the Kevlar data, with posterior risks
    reason: >-
      The MLEs reproduce, and the Bayes cells are Lindley's formula without its cross terms,
      although the two MLEs are correlated.
    method: >-
      We set the covariance of the MLEs to zero in Lindley's formula, and formed each risk from the
      printed estimates.
    layout:
      rows: [target]
      columns: [method, loss, m]
      measures: [estimate]
      brackets: risk
      form: "{}\n({})"
      labels: {target: Parameter, linex: "", m=-1: LINEX(m=-1), m=1: LINEX(m=+1)}

  - name: text
    published: text
    caption: Mean time to failure
    reason: >-
      The printed {{ printed(table="text") }} is the mean at Table 10's LINEX estimates, and the
      exact posterior mean is {{ computed(table="text") | decimals(4) }}.
    method: We took the mean of the distribution at the printed LINEX estimates for m = -1.
    layout:
      columns: [target]
      labels: {mttf: MTTF under LINEX(m=-1)}

  - name: figures
    from_procedure: [figure1, figure2]

  - name: verdicts
    from_procedure: [verdicts]

  - name: commands
    title: Commands for each part of the paper
    commands:
      - place: Section 1.1, eqs 1.1-1.6
        what: Density, CDF, reliability, hazard and mean time to failure
        command: lifebayes describe qted theta=0.5 lambda=-0.9
      - place: Sections 2.1 and 3.2, eqs 2.1-2.2 and 3.3-3.4, Table 1
        what: The exact posterior under the three losses
        command: >-
          lifebayes fit data/jabarali2024/kevlar_373_epoxy.csv --dist qted --method exact --loss
          self --loss plf --loss 'linex(-1)' --loss 'linex(1)'
      - place: Section 2.2, eq. 2.3
        what: Lindley's approximation in full
        command: lifebayes fit data/jabarali2024/kevlar_373_epoxy.csv --dist qted --method lindley
      - place: Section 3.1, eqs 3.1-3.2
        what: The MLE
        command: lifebayes fit data/jabarali2024/kevlar_373_epoxy.csv --dist qted
      - place: Sections 3.3-3.5, eqs 3.5-3.12, Table 10
        what: Lindley's approximation without the cross terms, as the paper has it
        command: >-
          lifebayes fit data/jabarali2024/kevlar_373_epoxy.csv --dist qted --method mle --method
          lindley_diagonal --loss self --loss plf --loss 'linex(-1)' --loss 'linex(1)'
      - place: Section 4, Table 2
        what: The MLE
        command: lifebayes simulate configs/jabarali2024/table2.yaml
      - place: Section 4, Table 3
        what: SELF
        command: lifebayes simulate configs/jabarali2024/table3.yaml
      - place: Section 4, Table 4
        what: PLF
        command: lifebayes simulate configs/jabarali2024/table4.yaml
      - place: Section 4, Table 5
        what: LINEX with m = -1
        command: lifebayes simulate configs/jabarali2024/table5.yaml
      - place: Section 4, Table 6
        what: LINEX with m = 1
        command: lifebayes simulate configs/jabarali2024/table6.yaml
      - place: Section 5, Tables 7-9
        what: The summary of the Kevlar data, and three fits
        command: >-
          lifebayes fit data/jabarali2024/kevlar_373_epoxy.csv --dist qted --dist exponential --dist
          ged --resamples 0
      - place: Section 5, Figures 1-2
        what: Reliability, hazard and mean at the LINEX estimates
        command: lifebayes describe qted theta=0.7366 lambda=-0.784 --plot kevlar.png

  - name: errata
    from_procedure: [errata]

supplement:
  - name: other_methods
    title: Tables 2 and 10 by other methods
    from_procedure: [table2_other_start, table10_methods, curves]

  - name: mle
    title: The simulation studies
    caption: The global MLE
    simulate: table2.yaml
    plots: [mse]
    plot_where: {method: mle}
    files: {mse: mse_mle}

  - name: study3
    title: ""
    caption: The exact posterior
    simulate: table3.yaml
    plots: [mse]
    plot_where: {method: exact}
    files: {table3: table3_exact_and_lindley, mse: mse_bayes}

  - name: study4
    title: ""
    caption: The design of Table 4
    simulate: table4.yaml
    files: {table4: table4_exact_and_lindley}

  - name: study5
    title: ""
    caption: The design of Table 5
    simulate: table5.yaml
    files: {table5: table5_exact_and_lindley}

  - name: study6
    title: ""
    caption: The design of Table 6
    simulate: table6.yaml
    files: {table6: table6_exact_and_lindley}

  - name: kevlar
    title: The Kevlar data
    caption: The Kevlar data
    fit: data/jabarali2024/kevlar_373_epoxy.csv
    dist: [qted, exponential, ged]
    resamples: 0
    plots: [overview]
    files: {overview: fits, comparison: comparison}
